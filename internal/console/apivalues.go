package console

import (
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/eval"
	"github.com/mqttguard/mqttguard/internal/console/figure"
	"github.com/mqttguard/mqttguard/internal/mqtt"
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
	latest, ok := v.Readings.Latest(topic)
	if !ok {
		return errNoValue
	}
	outcome := v.Guard.Fetch(
		eval.Client{Name: v.user, IP: addressOf(v.r), TLS: v.r.TLS != nil}, v.r.URL.Query().Get("purpose"),
		&mqtt.Message{Topic: topic, Payload: latest.Payload, QoS: latest.QoS, Retain: latest.Retain, Time: latest.Time},
	)
	if outcome.Verdict == eval.Denied {
		return errNoValue
	}
	if outcome.Verdict == eval.Granted { // a constraint may be there to hide the time
		v.w.Header().Set("Last-Modified", latest.Time.UTC().Format(http.TimeFormat))
	}
	sendPayload(v.w, mediaTypeOf(outcome.Payload, v.Policies.InForce().Set.Topic(topic).Format()), outcome.Payload)
	return nil
}

func mediaTypeOf(raw []byte, format payload.Format) string {
	if picture := figure.PictureType(raw); picture != "" {
		return picture
	}
	var doc payload.Doc
	doc.Reset(raw, format)
	switch decodes := doc.Err() == nil; {
	case decodes && doc.Format() == payload.JSON:
		return jsonType
	case decodes && doc.Format() == payload.CBOR:
		return "application/cbor"
	case format != payload.Binary && utf8.Valid(raw):
		return "text/plain; charset=utf-8"
	}
	return "application/octet-stream"
}
