package bridge

import (
	"context"
	"strings"

	"github.com/mqttguard/mqttguard/internal/mqtt/client"
)

// ClientID returns the bridge's client id in the upstream.
func (b *Bridge) ClientID() string { return b.dialer.login.ClientID }

// DialSecond makes another connection with the bridge's login, to the first address that
// takes it. Its session is clean, and the upstream sends its own messages back.
func (b *Bridge) DialSecond(ctx context.Context, maxRead int) (conn *client.Conn, err error) {
	d := *b.dialer
	d.maxRead = maxRead
	d.login.ClientID = "sync-" + strings.TrimPrefix(d.login.ClientID, clientIDPrefix)
	d.login.Bridge, d.login.CleanStart, d.login.SessionExpiry = false, true, 0
	for range d.addresses {
		// Starting after the last one used passes over a server that takes logins and does nothing else.
		address := d.addresses[int(b.secondDials.Add(1)-1)%len(d.addresses)]
		var second upstreamConn
		if second, err = d.dial(ctx, address); err == nil {
			return second.Conn, nil
		}
	}
	return nil, err
}
