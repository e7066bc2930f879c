package influx

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mqttguard/mqttguard/config"
	"github.com/mqttguard/mqttguard/internal/storage/history"
)

// stub stands in for the network, for the versions and faults that the real
// server in these tests does not have. It also collects the log.
type stub struct {
	mu       sync.Mutex
	answer   func(w http.ResponseWriter, r *http.Request, body string) error
	requests []*http.Request
	taken    []string // lines of the writes that succeeded
	log      strings.Builder
}

func (s *stub) RoundTrip(r *http.Request) (*http.Response, error) {
	var body []byte
	if r.Body != nil {
		body, _ = io.ReadAll(r.Body)
	}
	s.mu.Lock()
	answer := s.answer
	s.requests = append(s.requests, r)
	s.mu.Unlock()
	w := httptest.NewRecorder()
	if err := answer(w, r, string(body)); err != nil {
		return nil, err
	}
	if w.Code == http.StatusNoContent {
		s.taken = append(s.taken, strings.Split(string(body), "\n")...)
	}
	return w.Result(), nil
}

func (s *stub) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.log.Write(p)
}

func (s *stub) answerWith(code int, text string) {
	s.answerBy(func(w http.ResponseWriter, _ *http.Request, _ string) error {
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(code)
		_, _ = io.WriteString(w, text)
		return nil
	})
}

func (s *stub) answerBy(answer func(http.ResponseWriter, *http.Request, string) error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.answer = answer
}

var version2 = config.InfluxDB{URL: "http://127.0.0.1:8086", Token: "t0ken", Org: "my home", Bucket: "a&b"}

// withStub runs a test on a fake clock, against a server that takes every write.
func withStub(t *testing.T, cfg config.InfluxDB, test func(*testing.T, *Client, *stub)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		s := new(stub)
		s.answerWith(http.StatusNoContent, "")
		c, err := newClient(&cfg, slog.New(slog.NewTextHandler(s, nil)), s)
		if err != nil {
			t.Fatal(err)
		}
		defer c.Close()
		test(t, c, s)
	})
}

func recordNumbers(c *Client, from, to int) {
	for i := from; i < to; i++ {
		c.Record(history.Point{Topic: "t", Payload: fmt.Append(nil, i), Time: time.Unix(0, int64(i))})
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func expectLines(t *testing.T, got []string, from, to int) {
	t.Helper()
	var want []string
	for i := from; i < to; i++ {
		want = append(want, fmt.Sprintf(`mqttguard,topic=t raw="%d",value=%[1]d %[1]d`, i))
	}
	if !slices.Equal(got, want) {
		t.Errorf("the server took %d lines, not points %d to %d in order", len(got), from, to)
	}
}

func TestRequestsHaveTheDocumentedForm(t *testing.T) {
	const query = "chunked=true&db=%s&epoch=ns&q=SELECT+1"
	for name, c := range map[string]struct {
		cfg                         config.InfluxDB
		authorization, write, query string
	}{
		"1.x": {
			config.InfluxDB{URL: "http://127.0.0.1:8086", Database: "home", Username: "u", Password: "p"},
			"Basic dTpw", "/write?db=home", "/query?" + fmt.Sprintf(query, "home"),
		},
		"2.x": {version2, "Token t0ken", "/api/v2/write?bucket=a%26b&org=my+home&precision=ns", "/query?" + fmt.Sprintf(query, "a%26b")},
		"3 behind a proxy": {
			config.InfluxDB{URL: "https://127.0.0.1:8181/influx", Token: "apiv3_x", Bucket: "home"},
			"Token apiv3_x", "/influx/api/v2/write?bucket=home&org=&precision=ns", "/influx/query?" + fmt.Sprintf(query, "home"),
		},
	} {
		t.Run(name, func(t *testing.T) {
			withStub(t, c.cfg, func(t *testing.T, client *Client, s *stub) {
				recordNumbers(client, 0, 3)
				pass(time.Second)
				expectLines(t, s.taken, 0, 3)

				const part = `{"results":[{"statement_id":0,"series":[{"name":"m","columns":["time","v"],"values":[[%d,%d]]}],"partial":true}]}`
				s.answerWith(http.StatusOK, fmt.Sprintf(part+"\n"+part, 1, 10, 2, 20))
				if value, err := client.Source(config.Source{Query: "SELECT 1"}).Poll(t.Context()); err != nil || string(value) != "20" {
					t.Errorf("polled %s, %v", value, err)
				}
				for i, want := range []string{"POST " + c.write, "GET " + c.query} {
					r := s.requests[i]
					if got := r.Method + " " + r.URL.RequestURI(); got != want || r.Header.Get("Authorization") != c.authorization {
						t.Errorf("got %s with %q, want %s with %q", got, r.Header.Get("Authorization"), want, c.authorization)
					}
				}
			})
		})
	}
}

func TestPointsWaitThroughAnOutage(t *testing.T) {
	for problem, fail := range map[string]func(*stub){
		"connection refused": func(s *stub) {
			s.answerBy(func(http.ResponseWriter, *http.Request, string) error { return errors.New("connection refused") })
		},
		"did not answer in time": func(s *stub) {
			s.answerBy(func(_ http.ResponseWriter, r *http.Request, _ string) error {
				<-r.Context().Done()
				return r.Context().Err()
			})
		},
		"check the token": func(s *stub) { s.answerWith(http.StatusUnauthorized, `{"code":"unauthorized"}`) },
		"bucket, exist":   func(s *stub) { s.answerWith(http.StatusNotFound, `{"code":"not found"}`) },
		"429":             func(s *stub) { s.answerWith(http.StatusTooManyRequests, "") },
		"503":             func(s *stub) { s.answerWith(http.StatusServiceUnavailable, "<html>") },
		"302":             func(s *stub) { s.answerWith(http.StatusFound, "") },
	} {
		t.Run(problem, func(t *testing.T) {
			withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
				fail(s)
				recordNumbers(c, 0, 10)
				pass(10 * time.Minute)
				recordNumbers(c, 10, 20)
				if status := c.Status(); status.Healthy || status.Queued != 20 || !strings.Contains(status.Problem, problem) || len(s.requests) > 50 {
					t.Errorf("after %d requests: %+v", len(s.requests), status)
				}
				s.answerWith(http.StatusNoContent, "")
				pass(time.Minute)
				expectLines(t, s.taken, 0, 20)
				if status := c.Status(); !status.Healthy || status.Queued != 0 || status.Written != 20 {
					t.Errorf("afterwards: %+v", status)
				}
				if log := s.log.String(); strings.Count(log, "\n") != 2 || strings.Contains(log, "t0ken") {
					t.Errorf("want a line for the outage and one for its end:\n%s", log)
				}
			})
		})
	}
}

func TestAFullQueueDropsTheOldest(t *testing.T) {
	for room, size := range map[int]int{maxQueuedPoints: 1, maxQueuedBytes / maxPayloadBytes: maxPayloadBytes} {
		var q queue
		payload, warnings := make([]byte, size), 0
		for i := range room + 7 {
			if q.push(history.Point{Payload: payload, Time: time.Unix(0, int64(i))}) {
				warnings++
			}
		}
		batch, _ := q.take()
		if queued, _, dropped := q.counts(); queued != room || dropped != 7 || warnings != 1 || batch[0].Time.UnixNano() != 7 {
			t.Errorf("%d queued, %d dropped, %d warnings", queued, dropped, warnings)
		}
	}
}

func TestABatchThatIsTooLargeIsSplit(t *testing.T) {
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		s.answerBy(func(w http.ResponseWriter, _ *http.Request, body string) error {
			if len(body) > 200 {
				w.WriteHeader(http.StatusRequestEntityTooLarge)
			} else {
				w.WriteHeader(http.StatusNoContent)
			}
			return nil
		})
		recordNumbers(c, 0, 20)
		c.Record(history.Point{Topic: strings.Repeat("t", 300)})
		c.Record(history.Point{Topic: strings.Repeat("t", maxTagBytes+1)})
		recordNumbers(c, 20, 40)
		pass(time.Second)
		expectLines(t, s.taken, 0, 40)
		if status := c.Status(); status.Dropped != 2 || status.Queued != 0 {
			t.Errorf("%+v", status)
		}
	})
}

func TestRetryAfterIsHonoured(t *testing.T) {
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		s.answerBy(func(w http.ResponseWriter, _ *http.Request, _ string) error {
			w.Header().Set("Retry-After", "100")
			w.WriteHeader(http.StatusTooManyRequests)
			return nil
		})
		recordNumbers(c, 0, 1)
		if pass(150 * time.Second); len(s.requests) != 2 {
			t.Errorf("%d requests", len(s.requests))
		}
	})
}

func TestCloseWritesTheRestButDoesNotHang(t *testing.T) {
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		recordNumbers(c, 0, 2*maxBatchPoints+1)
		c.Close()
		expectLines(t, s.taken, 0, 2*maxBatchPoints+1)
	})
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		s.answerBy(func(_ http.ResponseWriter, r *http.Request, _ string) error {
			<-r.Context().Done()
			return r.Context().Err()
		})
		recordNumbers(c, 0, 3)
		started := time.Now()
		if c.Close(); time.Since(started) > closeTimeout || !strings.Contains(s.log.String(), "points=3") {
			t.Errorf("took %v; log:\n%s", time.Since(started), s.log.String())
		}
	})
}

func TestBadAnswersToQueries(t *testing.T) {
	for text, want := range map[string]string{
		`<html>`: "not InfluxDB's JSON",
		`{"results":[{"error":"database not found: x"}]}`:           "database not found",
		`{"results":[{"series":[{"values":[[1]]}]}]}`:               "1 columns in place of 2",
		`{"results":[{"series":[{"values":[["private","raw"]]}]}]}`: "wrong type in column 1",
		`{"results":[{"series":[`:                                   "unexpected EOF",
	} {
		withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
			s.answerWith(http.StatusOK, text)
			err := c.Latest(t.Context(), func(p history.Point) { t.Errorf("got %v", p) })
			if err == nil || !strings.Contains(c.Status().Problem, want) {
				t.Errorf("%s: %v, %+v", text, err, c.Status())
			}
		})
	}
}
