package influx

import (
	"cmp"
	"strconv"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/storage/history"
)

// The names in the database. Each type of value has its own suffix, so that a
// sensor that says "unavailable" in place of a number causes no type conflict.
const (
	measurement = "mqttguard"
	rawField    = "raw" // the payload itself
	bareField   = "value"
	textSuffix  = "_str"
	boolSuffix  = "_bool"

	maxFields    = 128
	maxKeyBytes  = 256
	maxTextBytes = 1024
	maxRawBytes  = 60_000 // InfluxDB limits a string to 64 KiB
	maxTagBytes  = 8192
)

// fieldKey turns the keys on a path, joined with "_", into the name of a field.
func fieldKey(joined, suffix string) string {
	key := strings.ReplaceAll(encodeName(cmp.Or(joined, bareField)), `"`, "%22")
	switch {
	case strings.HasPrefix(key, "_"): // reserved by 2.x
		key = "field" + key
	case suffix == "" && (key == "time" || key == "topic" || key == "owner" || key == "entity" || key == rawField):
		key = "field_" + key
	}
	if suffix == "" && (strings.HasSuffix(key, textSuffix) || strings.HasSuffix(key, boolSuffix)) {
		suffix = "_"
	}
	return key + suffix
}

func join(parent, key string) string {
	if parent == "" {
		return key
	}
	return parent + "_" + key
}

func joinPath(path payload.Path) (joined string) {
	for _, step := range path {
		joined = join(joined, step.Name())
	}
	return joined
}

// encoder writes points in line protocol. It reuses its memory.
type encoder struct {
	doc    payload.Doc
	line   []byte
	keys   map[string]bool // of the current point
	rawEnd int
}

// line is a point in line protocol.
type line struct {
	text         string
	owner, topic string
	time         time.Time
	rawEnd       int // where in text the fields after raw begin
}

// rawAlone returns l without the payload's fields, which are what a server may object to.
func (l line) rawAlone() line {
	l.text = l.text[:l.rawEnd] + l.text[strings.LastIndexByte(l.text, ' '):]
	return l
}

func (l line) hasFields() bool { return l.text[l.rawEnd] == ',' }

// encodeAll leaves out points whose tags are too long.
func (e *encoder) encodeAll(points []history.Point) []line {
	lines := make([]line, 0, len(points))
	for i := range points {
		if p := &points[i]; max(len(p.Topic), len(p.Owner), len(p.Entity)) <= maxTagBytes {
			text := e.encode(p)
			lines = append(lines, line{text, p.Owner, p.Topic, p.Time, e.rawEnd})
		}
	}
	return lines
}

func (e *encoder) encode(p *history.Point) string {
	e.line = append(e.line[:0], measurement...)
	e.tag("entity", p.Entity)
	e.tag("owner", p.Owner)
	e.tag("topic", p.Topic)

	// An empty one keeps a warm start from taking an older value for the latest.
	raw := encodeText(string(p.Payload[:min(len(p.Payload), maxRawBytes+1)]))
	if len(raw) > maxRawBytes {
		raw = ""
	}
	e.line = append(e.line, " "+rawField+"="...)
	e.quoted(raw)
	e.rawEnd = len(e.line)

	if len(p.Payload) > 0 {
		if e.keys == nil {
			e.keys = map[string]bool{}
		}
		clear(e.keys)
		e.doc.ResetAs(p.Payload, p.Layout)
		e.fields("", e.doc.Root())
	}
	e.line = append(e.line, ' ')
	e.line = strconv.AppendInt(e.line, p.Time.UnixNano(), 10)
	return string(e.line)
}

func (e *encoder) tag(key, value string) {
	if value != "" {
		e.line = append(e.line, ","+key+"="+lineName.Replace(encodeName(value))...)
	}
}

// fields writes the scalars in v. Every number is a float, quoted or not.
func (e *encoder) fields(path string, v payload.Value) {
	if len(path) > maxKeyBytes {
		return
	}
	if number, ok := v.Float(); ok {
		if e.key(path, "") {
			e.line = strconv.AppendFloat(e.line, number, 'g', -1, 64)
		}
		return
	}
	switch kind := v.Kind(); kind {
	case payload.Bool:
		if value, _ := v.Bool(); e.key(path, boolSuffix) {
			e.line = strconv.AppendBool(e.line, value)
		}
	case payload.String:
		if text := v.View(); len(text) <= maxTextBytes && e.key(path, textSuffix) {
			e.quoted(encodeText(text))
		}
	case payload.List, payload.Object:
		index := 0
		for child := range v.Children() {
			if len(e.keys) == maxFields {
				return
			}
			if kind == payload.List {
				e.fields(join(path, strconv.Itoa(index)), child)
			} else {
				e.fields(join(path, child.Key()), child)
			}
			index++
		}
	default: // InfluxDB has no null
	}
}

// key starts a field, unless the point has one of that name.
func (e *encoder) key(path, suffix string) bool {
	key := fieldKey(path, suffix)
	if e.keys[key] {
		return false
	}
	e.keys[strings.Clone(key)] = true
	e.line = append(e.line, ","+lineName.Replace(key)+"="...)
	return true
}

func (e *encoder) quoted(text string) {
	e.line = append(append(append(e.line, '"'), doubleQuote.Replace(text)...), '"')
}
