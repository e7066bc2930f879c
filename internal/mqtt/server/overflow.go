package server

import (
	"errors"
	"sync"

	"github.com/mqttguard/mqttguard/internal/mqtt/poll"
)

// maxOverflow is reached only by a client that asks TLS itself for answers, and reads none.
const maxOverflow = 4 * securePiece

var errOverflow = errors.New("the client does not read")

// overflow lies beneath TLS, so that a write never waits: TLS cannot write half a record and
// come back later. What the kernel does not take at once is sent by a goroutine.
type overflow struct {
	socket poll.Socket

	mu       sync.Mutex
	unsent   []byte
	sending  chan struct{} // closed when that goroutine ends; nil while there is none
	err      error
	finished bool
}

func (o *overflow) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.unsent) > maxOverflow {
		o.err = errOverflow
	}
	rest := p
	switch {
	case o.err != nil:
		return 0, o.err
	case o.finished:
		return o.socket.Write(p)
	case o.sending == nil:
		if rest = p[o.socket.TryWrite(p):]; len(rest) == 0 {
			return len(p), nil
		}
		o.sending = make(chan struct{})
		go o.send()
	}
	o.unsent = append(o.unsent, rest...)
	return len(p), nil
}

func (o *overflow) send() {
	o.mu.Lock()
	defer o.mu.Unlock()
	for len(o.unsent) > 0 && o.err == nil {
		next := o.unsent
		o.unsent = nil
		o.mu.Unlock()
		_, err := o.socket.Write(next)
		o.mu.Lock()
		o.err = errors.Join(o.err, err)
	}
	close(o.sending)
	o.sending, o.unsent = nil, nil
}

func (o *overflow) isEmpty() bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.sending == nil
}

// wait returns when all has been sent, or cannot be.
func (o *overflow) wait() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	for o.sending != nil {
		sending := o.sending
		o.mu.Unlock()
		<-sending
		o.mu.Lock()
	}
	return o.err
}

// finish waits, and makes the writes of closing ordinary ones. No other write may come now.
func (o *overflow) finish() {
	_ = o.wait() // the next write reports it
	o.mu.Lock()
	defer o.mu.Unlock()
	o.finished = true
}
