package bench

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"sync"
)

// Policy is what mqttguard enforces in a comparison, and what Target.Reduced
// expects: a condition on a requester attribute and a payload field, and three constraints.
const Policy = `entities:
  tracker:
    topics: ["bench/+/{user}"]
    owner: "{user}"
policies:
  carers:
    entities: [tracker]
    when: requester.role == "carer" and payload.bpm > 30
    constraints:
      - keep: [seq, lat, lon, bpm]
      - location: {meters: 1000}
      - round: {field: bpm, step: 10}
`

// A payload is a head, a sequence number of fixed width, and the tail of one of the readings:
//
//	{"seq":1000000042,"lat":48.745123,"lon":11.106612,"bpm":87.5,"batt":81,"ssid":"kqzjvbnxwmhdtrfplca"}
const (
	payloadSize = 100
	payloadHead = `{"seq":`
	seqDigits   = 10
	seqOffset   = 1_000_000_000
	tailAt      = len(payloadHead) + seqDigits
	variants    = 1024
)

// tails holds what follows the sequence number, for each reading.
type tails [variants][]byte

// variant says which reading a publisher sends with a sequence number.
func variant(publisher int, seq uint64) uint64 { return (seq + 41*uint64(publisher)) % variants }

var sentTails = sync.OnceValue(func() *tails {
	var all tails
	random := rand.New(rand.NewPCG(1, 2))
	for i := range all {
		tail := fmt.Appendf(nil, `,"lat":%.6f,"lon":%.6f,"bpm":%.1f,"batt":%d,"ssid":"`,
			47+7*random.Float64(), 6+9*random.Float64(), 50+100*random.Float64(), random.IntN(101))
		for tailAt+len(tail)+len(`"}`) < payloadSize {
			tail = append(tail, byte('a'+random.IntN(26)))
		}
		all[i] = append(tail, `"}`...)
	}
	return &all
})

func appendPayload(b []byte, seq uint64, tail []byte) []byte {
	return append(strconv.AppendUint(append(b, payloadHead...), seqOffset+seq, 10), tail...)
}

// splitPayload undoes appendPayload.
func splitPayload(payload []byte) (seq uint64, tail []byte, ok bool) {
	if len(payload) < tailAt || string(payload[:len(payloadHead)]) != payloadHead {
		return 0, nil, false
	}
	number, ok := parseDigits(payload[len(payloadHead):tailAt])
	return number - seqOffset, payload[tailAt:], ok
}

func parseDigits(digits []byte) (n uint64, ok bool) {
	for _, c := range digits {
		if c -= '0'; c > 9 {
			return 0, false
		}
		n = 10*n + uint64(c)
	}
	return n, len(digits) > 0
}

// checkReduced judges a delivery against Policy, without mqttguard's own constraint code.
func checkReduced(sent, delivered []byte) error {
	var exact, reduced struct{ Seq, Lat, Lon, BPM float64 }
	if err := json.Unmarshal(sent, &exact); err != nil {
		return err
	}
	decoder := json.NewDecoder(bytes.NewReader(delivered))
	decoder.DisallowUnknownFields()
	if !json.Valid(delivered) || decoder.Decode(&reduced) != nil || reduced.Seq != exact.Seq {
		return errors.New("it is not just the fields seq, lat, lon and bpm")
	}
	const metresPerDegree = 111_195
	moved := metresPerDegree * math.Hypot(reduced.Lat-exact.Lat, (reduced.Lon-exact.Lon)*math.Cos(exact.Lat*math.Pi/180))
	if moved == 0 || moved > 1000 {
		return errors.New("the position is not on a grid of 1000 metres")
	}
	if reduced.BPM != 10*math.Round(exact.BPM/10) {
		return errors.New("bpm is not rounded to 10")
	}
	return nil
}
