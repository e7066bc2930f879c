package broker

type httpPart struct{}

func (b *Broker) startHTTP() error { return nil }
