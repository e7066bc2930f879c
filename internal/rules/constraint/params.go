package constraint

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mqttguard/mqttguard/internal/files/yamlfile"
	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/decimal"
)

// params reads the parameters of one spec. A method that finds a fault records
// it and returns a zero value, so that a builder can go on to find the rest.
type params struct {
	spec      Spec
	chain     *Chain // holds the steps before this one
	identity  string // a hash of the specs up to this one
	seesEmpty bool   // set by a builder whose action must run on empty payloads too

	index  int
	faults *Errors
	root   payload.Value
	asked  []string
}

func (p *params) decode() bool {
	raw := bytes.Clone(p.spec.Params)
	if len(raw) == 0 {
		raw = []byte("null")
	}
	doc := new(payload.Doc)
	doc.ResetAs(raw, payload.JSON)
	if p.root = doc.Root(); doc.Err() != nil {
		p.failf("", "the parameters are not valid JSON")
	}
	return doc.Err() == nil
}

// report records a fault, unless the key has one already that it may follow from.
func (p *params) report(key, message string) {
	for _, known := range *p.faults {
		if known.Index == p.index && (known.Message == message || key != "" && known.Key == key) {
			return
		}
	}
	*p.faults = append(*p.faults, Error{Index: p.index, Key: key, Message: message})
}

func (p *params) failf(key, format string, args ...any) {
	p.report(key, p.spec.Kind+": "+fmt.Sprintf(format, args...))
}

// get returns a parameter, which may be missing, and accepts its key as known.
func (p *params) get(key string) payload.Value {
	if !slices.Contains(p.asked, key) {
		p.asked = append(p.asked, key)
	}
	return p.root.Child(payload.Key(key))
}

func (p *params) has(key string) bool { return p.get(key).Kind() != payload.Missing }

func (p *params) need(key string) payload.Value {
	if !p.has(key) {
		p.failf(key, "needs %q, as in %s: {%s: …}", key, p.spec.Kind, key)
	}
	return p.get(key)
}

func (p *params) refuseUnknownKeys() {
	if len(p.asked) == 0 {
		return // keep and drop take a list
	}
	if p.root.Kind() != payload.Object {
		p.failf("", "takes named parameters in braces; write {} for none")
		return
	}
	for member := range p.root.Children() {
		if key := member.Key(); !slices.Contains(p.asked, key) {
			p.failf(key, "unknown parameter %q%s", key, hint(key, p.asked))
		}
	}
}

func (p *params) flag(key string) bool {
	value, ok := p.get(key).Bool()
	if !ok && p.has(key) {
		p.failf(key, "%s must be true or false", key)
	}
	return value
}

func (p *params) number(key string) decimal.Decimal {
	number, ok := p.need(key).Decimal()
	if !ok {
		p.failf(key, "%s must be a number", key)
	}
	return number
}

func (p *params) float(key string, low, high float64) float64 {
	f, ok := p.number(key).Float()
	if !ok || f < low || f > high {
		p.failf(key, "%s must be from %.12g to %.12g", key, low, high)
		return low
	}
	return f
}

func (p *params) whole(key string, low, high int) int {
	f := p.float(key, float64(low), float64(high))
	if f != float64(int(f)) {
		p.failf(key, "%s must be a whole number", key)
	}
	return int(f)
}

func (p *params) duration(key string) time.Duration {
	const shortest, longest = time.Millisecond, 366 * 24 * time.Hour
	d, err := yamlfile.ParseDuration(p.need(key).View())
	if err != nil || d < shortest || d > longest {
		p.failf(key, "%s must be a duration with a unit, such as 30s or 15m, from 1ms to 366d", key)
		return time.Second
	}
	return d
}

// items returns the elements of a list, taking one value for a list of one.
func items(v payload.Value) []payload.Value {
	switch v.Kind() {
	case payload.Missing, payload.Null:
		return nil
	case payload.List:
		return slices.Collect(v.Children())
	default:
		return []payload.Value{v}
	}
}

// paths reads one dotted path or a list of them.
func (p *params) paths(key string, v payload.Value) []field {
	var fields []field
	if len(items(v)) == 0 {
		p.failf(key, "needs at least one field")
	}
	for _, item := range items(v) {
		path, err := payload.ParsePath(item.View())
		switch {
		case item.Kind() == payload.Null || item.Kind() == payload.List || item.Kind() == payload.Object:
			p.failf(key, "a field is a dotted path such as a.b, and several are a list such as [a, b]")
		case v.Kind() != payload.List && strings.Contains(item.View(), ","):
			// Taken for one name, it would match nothing, and nothing would be dropped.
			p.failf(key, `several fields are a list such as [a, b]; one with a comma in its name is ["a,b"]`)
		case err != nil:
			p.failf(key, "field %q: %v", item.View(), err)
		default:
			fields = append(fields, field{name: fmt.Sprintf("field %q", item.View()), path: path})
			p.chain.needsOriginal = p.chain.needsOriginal || slices.ContainsFunc(path, isIndex)
		}
	}
	return fields
}

func isIndex(step payload.Step) bool { return !step.Wild() && step.Fits(payload.List) }

// fields reads field and optional.
func (p *params) fields() []field {
	fields := []field{{name: "the payload"}}
	if p.has("field") {
		fields = p.paths("field", p.get("field"))
	}
	optional := p.flag("optional")
	for i := range fields {
		fields[i].optional = optional
		p.refuseOverlap("field", fields[i], fields[:i])
	}
	return fields
}

// refuseOverlap keeps a constraint from working on one value twice.
func (p *params) refuseOverlap(key string, f field, others []field) {
	for _, other := range others {
		if f.path.Overlaps(other.path) {
			p.failf(key, "%s overlaps %s", f.name, other.name)
		}
	}
}
