package influx

import (
	"cmp"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// These limit the requests that one batch can cost.
const (
	maxRefusalsWithFields = 64  // after that, refused parts go on as raw alone
	maxRefusals           = 256 // after that, they are dropped
)

const fieldConflict = "field type conflict"

// causes are the phrases of a refusal that may be logged. The rest of it can quote a payload.
var causes = []string{
	fieldConflict, "invalid column type", "number of columns", "number of tables", "beyond retention policy", "retention period",
	"max-values-per-tag", "max-series-per-database", "max series per database", "unable to parse", "parsing failed",
}

// partialWrite is how 1.x and 2.x say that they stored all points but some.
var partialWrite = regexp.MustCompile(`(?s)^(?:[a-z ]+: )?partial write: .* dropped=(\d+)`)

// refusal is what a server said about points that it did not take.
type refusal struct {
	cause   string
	dropped int // if it stored the rest; else 0, and it may have stored none
}

func readRefusal(answer string) refusal {
	r := refusal{cause: "see the log of InfluxDB"}
	if i := slices.IndexFunc(causes, func(cause string) bool { return strings.Contains(answer, cause) }); i >= 0 {
		r.cause = causes[i]
	}
	var body struct{ Error, Message string }
	_ = json.Unmarshal([]byte(answer), &body) // or else it is plain text
	if found := partialWrite.FindStringSubmatch(cmp.Or(body.Error, body.Message, answer)); found != nil {
		r.dropped, _ = strconv.Atoi(found[1])
	}
	return r
}

// rescue returns what to send in place of refused lines, so that one bad point costs
// no other. It counts the lines that it gives up on.
func (d *delivery) rescue(lines []line, answer *statusError) (parts [][]line) {
	hasFields, half := slices.ContainsFunc(lines, line.hasFields), len(lines)/2
	if answer.is(http.StatusRequestEntityTooLarge) && half > 0 {
		return [][]line{lines[:half], lines[half:]}
	}
	d.refusals++
	switch {
	case answer.dropped > 0 && (answer.cause != fieldConflict || !hasFields):
		d.giveUp(lines, min(answer.dropped, len(lines)), answer)
		return nil
	case hasFields && (answer.dropped > 0 || half == 0 || d.refusals > maxRefusalsWithFields):
		d.limited.Warn(answer.cause, "InfluxDB rejected the fields of some points; they are sent as raw alone",
			"points", cmp.Or(answer.dropped, len(lines)), "cause", answer.cause, "error", answer)
		for i := range lines {
			lines[i] = lines[i].rawAlone()
		}
		return [][]line{lines}
	case half == 0 || d.refusals > maxRefusals:
		d.giveUp(lines, len(lines), answer)
		return nil
	}
	// Bad points mostly share a topic, and side by side they are found in few steps.
	slices.SortStableFunc(lines, func(a, b line) int { return cmp.Or(cmp.Compare(a.owner, b.owner), cmp.Compare(a.topic, b.topic)) })
	return [][]line{lines[:half], lines[half:]}
}

func (d *delivery) giveUp(lines []line, dropped int, answer *statusError) {
	d.queue.finish(len(lines)-dropped, dropped)
	d.limited.Warn(answer.cause, "InfluxDB rejected points", "points", dropped, "cause", answer.cause, "error", answer)
}
