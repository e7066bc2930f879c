package console

import (
	"bufio"
	"cmp"
	"encoding/base64"
	"encoding/csv"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/mqtt/topic"
	"github.com/mqttguard/mqttguard/internal/payload"
)

const (
	historyPath  = "/api/v1/history/"
	defaultRange = 24 * time.Hour
)

var (
	// One answer for both, so that asking does not tell what was withheld.
	errNoPoints  = failure{http.StatusNotFound, "The topic has no history in this time, or you may not read it."}
	errNoArchive = failure{http.StatusNotImplemented, "This broker keeps no history, as it has no InfluxDB."}
	errArchive   = failure{http.StatusServiceUnavailable, "The database that holds the history does not answer. Try again later."}
)

func (v *visit) getHistory() error {
	if v.r.Method != http.MethodGet {
		v.w.Header().Set("Allow", http.MethodGet)
		return failure{http.StatusMethodNotAllowed, "History can only be read."}
	}
	if v.Archive == nil {
		return errNoArchive
	}
	query, limit, err := historyQuery(v.r.URL.Query(), v.now)
	if err != nil {
		return err
	}
	query.Client, query.Topic = &guard.Client{Client: v.client()}, strings.TrimPrefix(v.r.URL.Path, historyPath)
	if topic.CheckName(query.Topic) != nil {
		return errNoPoints
	}

	var answer pointWriter
	var next *time.Time
	count := uint64(0)
	for p, err := range v.Guard.History(v.r.Context(), v.Archive, query) {
		if err != nil {
			return v.archiveFailed(err, answer != nil)
		}
		if count++; count > limit { // only a point that the reader may have says that there is more
			next = new(p.Position.UTC())
			break
		}
		if answer == nil {
			answer = v.startPoints()
		}
		if answer.add(p) != nil {
			return v.breakOff()
		}
	}
	if answer == nil {
		return errNoPoints
	}
	answer.end(next)
	return nil
}

func historyQuery(asked url.Values, now time.Time) (q guard.HistoryQuery, limit uint64, err error) {
	readTime := func(name string, fallback time.Time) time.Time {
		if asked.Get(name) == "" {
			return fallback
		}
		// The + of a zone that was not escaped arrives as a space.
		t, bad := time.Parse(time.RFC3339, strings.ReplaceAll(asked.Get(name), " ", "+"))
		if bad != nil {
			err = failure{http.StatusBadRequest, "The parameter " + name + " must be a time such as 2026-12-24T18:00:00Z."}
		}
		return t
	}
	q.Purpose, q.To = asked.Get("purpose"), readTime("to", now)
	q.From = readTime("from", q.To.Add(-defaultRange))
	limit, badLimit := strconv.ParseUint(cmp.Or(asked.Get("limit"), "9223372036854775807"), 10, 63)
	switch {
	case err != nil:
	case badLimit != nil || limit == 0:
		err = failure{http.StatusBadRequest, "The parameter limit must be a number from 1."}
	case q.From.After(q.To):
		err = failure{http.StatusBadRequest, "The parameter from must not be after to, which is now unless you give it."}
	}
	return q, limit, err
}

// archiveFailed ends a request that InfluxDB has failed.
func (v *visit) archiveFailed(err error, answerBegun bool) error {
	if v.r.Context().Err() == nil {
		v.log.Warn("archive", "a request for history or an export failed", "requester", v.user, "error", err)
	}
	if answerBegun {
		return v.breakOff()
	}
	return errArchive
}

// A pointWriter streams one answer.
type pointWriter interface {
	add(p guard.HistoryPoint) error
	end(next *time.Time)
}

func (v *visit) startPoints() pointWriter {
	v.w.Header().Set("Vary", "Accept")
	if !strings.Contains(strings.ToLower(v.r.Header.Get("Accept")), "text/csv") && v.r.URL.Query().Get("format") != "csv" {
		return &jsonPoints{out: bufio.NewWriter(v.download(jsonType)), before: `{"points":[`}
	}
	v.w.Header().Set("Trailer", "Next")
	table := csvPoints{csv.NewWriter(v.download("text/csv; charset=utf-8")), v.w.Header()}
	_ = table.out.Write([]string{"time", "payload", "payload_base64"}) // the next write tells
	return table
}

// spelledPayload is a payload as JSON can hold it: its JSON value, else text, else Base64.
type spelledPayload struct {
	Payload json.RawMessage `json:"payload,omitempty"`
	Base64  []byte          `json:"payload_base64,omitempty"`
}

func isText(raw []byte, format payload.Layout) bool {
	if len(raw) == 0 {
		return true
	}
	mediaType := mediaTypeOf(raw, format)
	return (mediaType == jsonType || strings.HasPrefix(mediaType, "text/")) && utf8.Valid(raw)
}

func spell(raw []byte, format payload.Layout) spelledPayload {
	switch value := payload.TrimNULs(raw); {
	case !isText(raw, format):
		return spelledPayload{Base64: raw}
	case json.Valid(value):
		return spelledPayload{Payload: value}
	}
	text, _ := json.Marshal(string(raw)) // any string can be encoded
	return spelledPayload{Payload: text}
}

type jsonPoints struct {
	out    *bufio.Writer
	before string // what comes before the next point
}

func (j *jsonPoints) add(p guard.HistoryPoint) error {
	_, _ = j.out.WriteString(j.before) // the next write tells
	j.before = ","
	return writeLine(j.out, struct {
		Time time.Time `json:"time"`
		spelledPayload
	}{p.Time.UTC(), spell(p.Payload, p.Format)})
}

func (j *jsonPoints) end(next *time.Time) {
	text, _ := json.Marshal(next) // a point's time can be encoded
	_, _ = j.out.WriteString(`],"next":` + string(text) + "}\n")
	_ = j.out.Flush() // the client has gone
}

func writeLine[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

type csvPoints struct {
	out     *csv.Writer
	trailer http.Header
}

func (c csvPoints) add(p guard.HistoryPoint) error {
	row := [3]string{p.Time.UTC().Format(time.RFC3339Nano)}
	if isText(p.Payload, p.Format) {
		row[1] = asText(string(payload.TrimNULs(p.Payload)))
	} else {
		row[2] = asText(base64.StdEncoding.EncodeToString(p.Payload))
	}
	return c.out.Write(row[:])
}

func (c csvPoints) end(next *time.Time) {
	if c.out.Flush(); next != nil {
		c.trailer.Set("Next", next.Format(time.RFC3339Nano))
	}
}

// asText puts an apostrophe before a cell that a spreadsheet would run as a formula,
// and before one that starts with an apostrophe, so that a program can take it off again.
func asText(cell string) string {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(cell, " "))
	isNumber := first == '-' && json.Valid([]byte(cell))
	if !isNumber && strings.ContainsRune("=+-@\t\r\n'＝＋－＠", first) {
		return "'" + cell
	}
	return cell
}
