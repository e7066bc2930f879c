// Package influx records readings in InfluxDB 1.x, 2.x or 3, reads them back,
// deletes them, and polls queries as context.
//
// It is never on a message's path: Record only appends to a bounded queue. It
// writes line protocol and reads InfluxQL, which all three versions share.
package influx

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/influxdata/influxdb-client-go/v2/api"
	influxhttp "github.com/influxdata/influxdb-client-go/v2/api/http"
	"github.com/influxdata/influxdb-client-go/v2/api/write"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/ratelog"
	"github.com/mqttguard/mqttguard/internal/storage/history"
)

const (
	requestTimeout = 15 * time.Second
	// closeTimeout is how long Close goes on writing what is queued.
	closeTimeout = 2 * time.Second
)

// Client is a connection to one database or bucket. It is safe for concurrent use.
type Client struct {
	base     *url.URL
	database string
	org      string
	isV1     bool // it has only the API of 1.x
	http     *http.Client
	service  influxhttp.Service
	writer   api.WriteAPIBlocking

	log     *slog.Logger
	limited *ratelog.Logger
	health  health
	queue   queue

	erasedUntil func(owner, topic string) time.Time
	// posting is held during a write, so that a deletion can come after it.
	posting sync.Mutex

	close func()
}

var (
	_ history.Archive = (*Client)(nil)
	_ history.Reader  = (*Client)(nil)
)

// New starts a client. It succeeds while the server is down.
func New(cfg *config.InfluxDB, log *slog.Logger) (*Client, error) {
	return newClient(cfg, log, http.DefaultTransport.(*http.Transport).Clone())
}

func newClient(cfg *config.InfluxDB, log *slog.Logger, transport http.RoundTripper) (*Client, error) {
	base, err := url.Parse(cfg.URL)
	if err != nil || base.Host == "" || base.Scheme != "http" && base.Scheme != "https" {
		// The URL may hold a password, so it is not quoted.
		return nil, errors.New("influxdb.url must look like http://127.0.0.1:8086")
	}
	c := &Client{
		base:        base.JoinPath("/"),
		database:    cmp.Or(cfg.Bucket, cfg.Database),
		org:         cfg.Org,
		isV1:        cfg.Bucket == "",
		erasedUntil: func(string, string) time.Time { return time.Time{} },
		log:         log,
		limited:     ratelog.New(log),
		health:      health{log: log},
		queue:       queue{filled: make(chan struct{}, 1)},
		http: &http.Client{
			Transport: transport,
			// A redirect would turn a write into a GET, or take readings to another host.
			CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
		},
	}
	options := influxhttp.DefaultOptions().SetHTTPDoer(doer{c}).SetApplicationName("mqttguard")
	c.service = influxhttp.NewService(c.base.String(), authorization(cfg), options)
	c.writer = api.NewWriteAPIBlocking(cfg.Org, c.database, c.service, write.DefaultOptions())
	c.start()
	return c, nil
}

func (c *Client) start() {
	closing, beginClose := context.WithCancel(context.Background())
	ctx, abort := context.WithCancel(context.Background())
	var running sync.WaitGroup
	running.Go(func() { c.writeQueued(ctx, closing) })
	c.close = sync.OnceFunc(func() {
		beginClose()
		deadline := time.AfterFunc(closeTimeout, abort)
		running.Wait()
		deadline.Stop()
		abort()
		c.http.CloseIdleConnections()
		if lost := c.Status().Queued; lost > 0 {
			c.log.Warn("points that InfluxDB has not taken are lost", "points", lost)
		}
	})
}

// Close writes what is queued, for two seconds at most.
func (c *Client) Close() { c.close() }

func authorization(cfg *config.InfluxDB) string {
	switch {
	case cfg.Token != "":
		return "Token " + cfg.Token // 2.x takes no other scheme on /query
	case cfg.Username != "":
		return "Basic " + base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%s:%s", cfg.Username, cfg.Password))
	default:
		return ""
	}
}

func (c *Client) endpoint(name string, parameters url.Values) *url.URL {
	u := c.base.JoinPath(name)
	parameters.Set("db", c.database)
	u.RawQuery = parameters.Encode()
	return u
}

// doer fits the library's requests to all versions.
type doer struct{ *Client }

func (d doer) Do(request *http.Request) (*http.Response, error) {
	if d.isV1 && strings.HasSuffix(request.URL.Path, "/api/v2/write") {
		request.URL = d.endpoint("write", url.Values{}) // all that 1.6 has; times are nanoseconds by default
	}
	response, err := d.http.Do(request)
	if err == nil {
		// The library knows only the errors of 2.x as JSON. Without a type, it hands over any as text.
		response.Header.Del("Content-Type")
	}
	return response, err
}
