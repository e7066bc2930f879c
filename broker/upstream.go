package broker

type upstreamPart struct{}

func (b *Broker) startUpstream() error { return nil }
