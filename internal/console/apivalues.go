package console

import (
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/guard"
	"github.com/mqttguard/mqttguard/internal/payload"
)

const valuesPath = "/api/v1/values/"

// One answer for both, so that asking does not tell which topics exist.
var errNoValue = failure{http.StatusNotFound, "The topic has no value, or you may not read it."}

func (v *visit) getValue() error {
	if v.r.Method != http.MethodGet {
		v.w.Header().Set("Allow", http.MethodGet)
		return failure{http.StatusMethodNotAllowed, "Values can only be read."}
	}
	topic := strings.TrimPrefix(v.r.URL.Path, valuesPath)
	latest, ok := v.Guard.Latest(topic)
	if !ok {
		return errNoValue
	}
	reader := &guard.Client{Client: v.client()}
	outcome := v.Guard.Fetch(&guard.Request{Client: reader, Purpose: v.r.URL.Query().Get("purpose"), Filter: topic}, latest)
	if outcome.Verdict == eval.Denied {
		return errNoValue
	}
	if outcome.Verdict == eval.Granted { // a constraint may be there to hide the time
		v.w.Header().Set("Last-Modified", latest.Time.UTC().Format(http.TimeFormat))
	}
	sendPayload(v.w, mediaTypeOf(outcome.Payload, v.Policies.InForce().Set.Topic(topic).Layout()), outcome.Payload)
	return nil
}

func mediaTypeOf(raw []byte, format payload.Layout) string {
	if picture := figure.PictureType(raw); picture != "" {
		return picture
	}
	var doc payload.Doc
	doc.ResetAs(raw, format)
	switch decodes := doc.Err() == nil; {
	case decodes && doc.Encoding() == payload.JSON && raw[len(raw)-1] != 0: // no client would parse the NUL
		return jsonType
	case decodes && doc.Encoding() == payload.CBOR:
		return "application/cbor"
	case format != payload.Binary && utf8.Valid(raw):
		return "text/plain; charset=utf-8"
	}
	return "application/octet-stream"
}
