package influx

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/storage/history"
)

// refuseBatchesWith answers as 3 Core does, which takes all of a batch or none.
func (s *stub) refuseBatchesWith(text string, code int) {
	s.answerBy(func(w http.ResponseWriter, _ *http.Request, body string) error {
		if !strings.Contains(body, text) {
			w.WriteHeader(http.StatusNoContent)
			return nil
		}
		w.Header().Set("Content-Type", "application/json")
		w.WriteHeader(code)
		_, err := io.WriteString(w, `{"error":"would exceed number of columns","data":{"original_line":"private partial write: x dropped=1"}}`)
		return err
	})
}

func TestARefusedPointCostsNoOther(t *testing.T) {
	for _, code := range []int{http.StatusBadRequest, http.StatusUnprocessableEntity} {
		withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
			s.refuseBatchesWith(",wide=", code)
			recordNumbers(c, 0, 10)
			c.Record(history.Point{Topic: "u", Payload: []byte(`{"wide":1}`), Time: time.Unix(0, 5)})
			recordNumbers(c, 10, 20)
			pass(time.Second)
			expectLines(t, s.taken[:20], 0, 20)
			if want := []string{`mqttguard,topic=u raw="{\"wide\":1}" 5`}; !slices.Equal(s.taken[20:], want) {
				t.Errorf("then %q", s.taken[20:])
			}
			if status, log := c.Status(), s.log.String(); status.Written != 21 || !strings.Contains(log, "number of columns") || strings.Contains(log, "private") {
				t.Errorf("%+v, log:\n%s", status, log)
			}
		})
	}
}

func TestRefusalsCostLimitedRequests(t *testing.T) {
	for refused, written := range map[string]uint64{",value=": maxBatchPoints, "raw=": 0} {
		withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
			s.refuseBatchesWith(refused, http.StatusBadRequest)
			recordNumbers(c, 0, maxBatchPoints)
			pass(time.Second)
			if status := c.Status(); status.Written != written || status.Written+status.Dropped != maxBatchPoints || len(s.requests) > 2*maxRefusals {
				t.Errorf("refusing %s: %d requests, %+v", refused, len(s.requests), status)
			}
		})
	}
}

func TestAPartialWriteOnVersion2IsCountedAndNotSentAgain(t *testing.T) {
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		s.answerWith(http.StatusUnprocessableEntity,
			`{"code":"unprocessable entity","message":"failure writing points to database: partial write: points beyond retention policy private dropped=2"}`)
		recordNumbers(c, 0, 5)
		pass(time.Minute)
		status, log := c.Status(), s.log.String()
		if len(s.requests) != 1 || status.Written != 3 || status.Dropped != 2 || !strings.Contains(log, "retention") || strings.Contains(log, "private") {
			t.Errorf("%d requests, %+v, log:\n%s", len(s.requests), status, log)
		}
	})
}

var rangeInQuery = regexp.MustCompile(`time >= '(.+?)' AND time < '(.+?)'`)

// holdDays answers queries as 3 Core does with one point of ann's topic t on each
// of the last days: it refuses to read more than three. It cannot delete.
func (s *stub) holdDays(days int) {
	now := time.Now()
	s.answerBy(func(w http.ResponseWriter, r *http.Request, _ string) error {
		statement := r.URL.Query().Get("q")
		limits := rangeInQuery.FindStringSubmatch(statement)
		if limits == nil {
			w.WriteHeader(http.StatusNotFound)
			return nil
		}
		from, _ := time.Parse(time.RFC3339, limits[1])
		before, _ := time.Parse(time.RFC3339, limits[2])
		var rows []string
		for age := days; age > 0; age-- {
			if at := now.AddDate(0, 0, -age); !at.Before(from) && at.Before(before) {
				rows = append(rows, fmt.Sprintf(`[%d,"%d"]`, at.UnixNano(), age))
			}
		}
		if len(rows) > 3 {
			http.Error(w, "Query would scan 432 Parquet files, exceeding the file limit", http.StatusInternalServerError)
			return nil
		}
		if strings.Contains(statement, "last(") {
			rows = rows[max(len(rows)-1, 0):]
		}
		_, err := fmt.Fprintf(w, `{"results":[{"series":[{"tags":{"owner":"ann","topic":"t"},"values":[%s]}]}]}`, strings.Join(rows, ","))
		return err
	})
}

func latestPayloads(t *testing.T, c *Client) (payloads []string) {
	t.Helper()
	if err := c.Latest(t.Context(), func(p history.Point) { payloads = append(payloads, string(p.Payload)) }); err != nil {
		t.Fatal(err)
	}
	return payloads
}

func TestLongHistoryIsReadInPartsOnVersion3(t *testing.T) {
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		s.holdDays(20)
		if got := latestPayloads(t, c); !slices.Equal(got, []string{"1"}) || !c.Status().Healthy || len(s.requests) > 40 {
			t.Errorf("latest %q after %d requests, %+v", got, len(s.requests), c.Status())
		}
		points := allPoints(t, c, "ann", "t")
		if len(points) != 20 || !slices.IsSortedFunc(points, func(a, b history.Point) int { return a.Time.Compare(b.Time) }) {
			t.Errorf("points: %v", points)
		}
		s.answerWith(http.StatusOK, `{"results":[{"error":"exceeding the file limit"}]}`)
		if got := latestPayloads(t, c); got != nil || !strings.Contains(s.log.String(), "left out") {
			t.Errorf("a server that refuses every range gave %q; log:\n%s", got, s.log.String())
		}
	})
}

func everyTopic(string) bool { return true }

func TestPointsThatCannotBeDeletedNeverComeBack(t *testing.T) {
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		s.holdDays(5)
		until := time.Now().AddDate(0, 0, -2)
		c.UseErasures(func(string, string) time.Time { return until })
		if err := c.Delete(t.Context(), "ann", everyTopic, until); !errors.Is(err, history.ErrCannotDelete) {
			t.Errorf("Delete: %v", err)
		}
		if points := allPoints(t, c, "ann", "t"); len(points) != 1 || string(points[0].Payload) != "1" {
			t.Errorf("points: %v", points)
		}
		until = time.Now()
		if topics, err := c.Topics(t.Context(), "ann"); err != nil || topics != nil || latestPayloads(t, c) != nil {
			t.Errorf("topics %q, %v, latest %q", topics, err, latestPayloads(t, c))
		}
	})
}

func TestErasedPointsThatWaitAreNotWritten(t *testing.T) {
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		erasure := time.Now().Add(time.Minute)
		c.UseErasures(func(string, string) time.Time {
			if time.Now().Before(erasure) {
				return time.Time{}
			}
			return time.Unix(0, 6)
		})
		s.answerWith(http.StatusServiceUnavailable, "")
		recordNumbers(c, 0, 5) // these are being sent
		pass(time.Second)
		recordNumbers(c, 5, 10)
		pass(time.Minute)
		s.answerWith(http.StatusNoContent, "")
		pass(time.Minute)
		expectLines(t, s.taken, 7, 10)
		if status := c.Status(); status.Queued != 0 || status.Written != 3 || status.Dropped != 0 {
			t.Errorf("%+v", status)
		}
	})
}

func TestDeletionOnVersion2HasTheDocumentedForm(t *testing.T) {
	withStub(t, version2, func(t *testing.T, c *Client, s *stub) {
		var asked struct{ Start, Stop, Predicate string }
		s.answerBy(func(w http.ResponseWriter, r *http.Request, body string) (err error) {
			switch {
			case r.Method+" "+r.URL.RequestURI() == "POST /api/v2/delete?bucket=a%26b&org=my+home":
				w.WriteHeader(http.StatusNoContent)
				return json.Unmarshal([]byte(body), &asked)
			case asked.Predicate == "":
				_, err = io.WriteString(w, `{"results":[{"series":[{"tags":{"owner":"ann","topic":"a\" OR b"},"values":[[1,"x"]]}]}]}`)
			}
			return err
		})
		err := c.Delete(t.Context(), "ann", everyTopic, noon)
		want := `{1970-01-01T00:00:00Z 2025-06-01T12:00:00Z _measurement="mqttguard" AND owner="ann" AND topic="a\" OR b"}`
		if err != nil || fmt.Sprint(asked) != want {
			t.Errorf("asked %v, %v", asked, err)
		}
	})
}
