package cli

import (
	"net"
	"net/netip"
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/policy"
)

// Whoever subscribes to a topic that is denied to her, and watches a counter, learns
// when that topic fires. On a quiet broker any count of messages tells as much.
const countersTell = "whose counters show when people's devices send"

func (r *checkReport) checkMetrics(http *config.HTTP, configFile string) {
	if http != nil && http.Metrics == "open" && (!isLoopback(http.Address) || http.TrustedProxies != nil) {
		r.warn(configFile, "anyone who reaches "+http.Address+" can read /metrics, "+countersTell+`; add "metrics: admin" under "http"`)
	}
}

func isLoopback(address string) bool {
	host, _, _ := net.SplitHostPort(address) // checked with the configuration
	ip, _ := netip.ParseAddr(host)
	return host == "localhost" || ip.IsLoopback()
}

func (r *checkReport) checkSystemTopics(set *eval.Set, policies string) {
	stranger := set.Requester(eval.Client{Name: "\x00"}) // no file can list this name
	for _, name := range []string{"$SYS/broker/messages/received", "$SYS/broker/messages/sent"} {
		var m eval.Message
		m.Reset(set.Topic(name), []byte("1"), 0, true, time.Now())
		if d := set.Decide(&eval.Request{Requester: stranger, Message: &m, Access: policy.Read, Now: time.Now()}); d.Verdict == eval.Granted {
			r.warn(policies, `"`+d.Policy.Name()+`" lets every user read $SYS/broker/messages/#, `+countersTell+"; grant it to your monitoring alone")
			return
		}
	}
}
