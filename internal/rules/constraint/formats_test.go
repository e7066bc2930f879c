package constraint

import (
	"image"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
)

func inputAs(format payload.Layout, raw string) *Input {
	in := input("")
	in.Doc.ResetAs([]byte(raw), format)
	return in
}

func (e examples) runAs(t *testing.T, format payload.Layout) {
	for chain, pairs := range e {
		t.Run(chain, func(t *testing.T) {
			for _, pair := range pairs {
				expect(t, compile(t, chain), inputAs(format, pair[0]), pair[1])
			}
		})
	}
}

const (
	hiddenPlace = `zone {"lat":48.7451,"lon":9.1066,"meters":100}`
	inZone      = "!zone: the position is inside the zone"
)

func TestZoneJudgesThePositionAsPublished(t *testing.T) {
	const inside = `{"lat":48.7451,"lon":9.1066}` // its cell's centre is outside
	examples{
		`location {"meters":1000} | ` + hiddenPlace: {{inside, inZone}},
		`location {"meters":1000} | zone {"lat":48.74344,"lon":9.11013,"meters":100}`: {
			{inside, `{"lat":48.74344,"lon":9.11013}`},
		},
		`round {"field":["lat","lon"],"step":1} | ` + hiddenPlace: {{inside, inZone}},
		`set {"field":"lat","value":[0]} | ` + hiddenPlace:        {{inside, inZone}},
		`keep ["a"] | zone {"lat":0,"lon":0,"meters":100,"optional":true}`: {
			{`{"a":1,"lat":0,"lon":0}`, inZone},
			{`{"a":1,"lat":1,"lon":1}`, `{"a":1}`},
		},
	}.run(t)
}

func TestHiddenPositionReachesNoAverageAndNoThrottle(t *testing.T) {
	const mean = `average {"field":["lat","lon"],"window":"1h","min_samples":1}`
	c, open := compile(t, mean+` | throttle {"every":"1h"} | `+hiddenPlace), compile(t, mean)
	first := publish(open, publish(c, input(`{"lat":48.7451,"lon":9.1066}`)))
	expect(t, c, first, inZone)
	expect(t, c, publish(open, publish(c, later(first, time.Second, `{"lat":1,"lon":2}`))), `{"lat":1,"lon":2}`)
}

func TestZoneAfterAProgramsOwnKind(t *testing.T) {
	constant := Kind{Name: "constant", New: func(params []byte) (Func, error) {
		return func(Message) ([]byte, error) { return params, nil }, nil
	}}
	const inside, outside = `{"lat":48.7451,"lon":9.1066}`, `{"lat":1,"lon":2}`
	for _, row := range [][3]string{{"\x01", inside, inZone}, {"\x01", outside, outside}, {inside, outside, inZone}} {
		expect(t, compile(t, "constant "+row[1]+" | "+hiddenPlace, constant), input(row[0]), row[2])
	}
}

func TestRangeJudgesTheValueAsPublished(t *testing.T) {
	const outside = "!range: the payload is out of range"
	examples{
		`round {"step":10} | range {"max":180}`:                        {{"184", outside}, {"176", "180"}},
		`round {"step":10} | range {"max":177}`:                        {{"176", outside}},
		`clamp {"max":100} | range {"max":100}`:                        {{"101", outside}},
		`round {"field":"*","step":10} | range {"field":"*","max":10}`: {{"[14,6]", "[10]"}},
		`keep ["a"] | range {"field":"b","max":1,"optional":true}`: {
			{`{"a":1,"b":2}`, `!range: field "b" is out of range`},
			{`{"a":1,"b":1}`, `{"a":1}`},
		},
	}.run(t)

	c := compile(t, `average {"window":"1h"} | range {"max":50}`)
	expect(t, c, publish(c, later(publish(c, input("10")), time.Second, "70")), "40")
}

func TestSenML(t *testing.T) {
	const two = `[{"bn":"a:","bt":1000,"bu":"/min","n":"hr","v":250},{"n":"hr","v":81.5,"t":5},{"bn":"b:","n":"ok","vb":true,"u":"1"}]`
	examples{
		`round {"field":"*.v","step":10}`: {{`[{"bn":"d:","bv":143.7,"n":"hr","v":0}]`, `[{"n":"d:hr","v":140}]`}},
		`round {"field":"hr","step":10}`: {
			{`[{"bn":"hr","bv":143.7,"t":1}]`, `[{"n":"hr","v":140,"t":1}]`},
			{`[{"n":"hr","bs":1000,"s":143.7}]`, `[{"n":"hr","s":1140}]`},
			{`[{"n":"hr","v":143.7,"s":143.7,"x":143.7}]`, `[{"n":"hr","v":140}]`},
			{`[{"n":"hr","v":null}]`, `[{"n":"hr","v":null}]`},
			{`[{"n":"hr","vb":true}]`, `!round: field "hr" is not a number`},
			{`[{"n":"rr","v":1}]`, `!round: field "hr" is absent`},
			{unhex("81 a3 21 62643a 00 626872 02 c48221196ab3"), unhex("81 a2 00 64643a6872 02 19010e")},
		},
		`round {"field":"hr.bv","step":10,"optional":true}`: {{two, `!round: field "hr.bv" ` + errNoLabel.Error()}},
		`range {"field":"hr","max":200}`: {
			{two, `[{"n":"a:hr","u":"/min","v":81.5,"t":1005},{"n":"b:ok","u":"1","vb":true,"t":1000}]`},
			{`[{"n":"hr","v":250}]`, "!no record of the pack is left"},
		},
		`keep ["b:ok"]`:                  {{two, `[{"n":"b:ok","u":"1","vb":true,"t":1000}]`}},
		`keep ["hr.n","hr.v"]`:           {{two, `[{"n":"a:hr","v":250},{"n":"a:hr","v":81.5}]`}},
		`drop ["hr","*.u"]`:              {{two, `[{"n":"b:ok","vb":true,"t":1000}]`}},
		`drop ["hr"]`:                    {{unhex("82 a3 21 62643a 00 626872 02 01 a2 00 6174 08 41ff"), unhex("81 a2 00 63643a74 08 41ff")}},
		`drop ["example.org"]`:           {{two, `!drop: field "example.org" ` + errNoLabel.Error()}},
		`set {"value":1}`:                {{two, "!no record of the pack is left"}},
		`set {"field":"hr.n","value":1}`: {{two, "!the payload has a SenML field of the wrong type"}},
		`bucket {"field":"hr","bounds":[100],"labels":["fine","high"]} | keep ["hr"] | drop ["*.t","*.u"]`: {
			{two, `[{"n":"a:hr","vs":"high"},{"n":"a:hr","vs":"fine"}]`},
		},
		`location {"meters":1000}`: {
			{
				`[{"bn":"a:","n":"lat","v":48.7451},{"n":"lon","v":9.1066}]`,
				`[{"n":"a:lat","v":48.74344},{"n":"a:lon","v":9.11013}]`,
			},
			{`[{"n":"lat","v":1},{"n":"lon","v":2},{"n":"lat","v":3}]`, `!location: field "lon" ` + errHalfPosition.Error()},
			{`[{"bn":"a:","n":"lat","v":1},{"bn":"b:","n":"lon","v":2}]`, `!location: field "lat" ` + errHalfPosition.Error()},
		},
		hiddenPlace: {{
			`[{"bn":"a:","n":"lat","v":1},{"bn":"b:","n":"lat","v":48.7451},{"n":"lon","v":9.1066},{"bn":"a:","n":"lon","v":2}]`,
			inZone,
		}},
	}.runAs(t, payload.SenML)
}

func TestPackWithoutItsFormatIsWithheld(t *testing.T) {
	remedy := payload.ErrUnstatedSenML.Error()
	for _, format := range []payload.Layout{payload.Auto, payload.CBOR} {
		const pack = "81 a2 00 626872 02 188f"
		examples{
			`round {"field":"*.v","step":10,"optional":true}`: {{unhex(pack), "!round: " + remedy}},
			`drop ["*.v"]`: {{unhex(pack), "!drop: " + remedy}, {unhex("81 a1 02 01"), unhex("81 a1 02 01")}},
			`zone {"lat":0,"lon":0,"meters":1,"optional":true}`: {{unhex(pack), "!zone: " + remedy}},
		}.runAs(t, format)
	}
	examples{`round {"field":"*.v","step":10,"optional":true}`: {
		{`[{"bn":"d:","bv":143.7,"n":"hr","v":0}]`, "!round: " + remedy},
		{`[{"bn":"d:"},{},{"n":"hr","v":1}]`, "!round: " + remedy},
		{`[{"bv":143.7,"n":"hr"}]`, "!round: " + remedy},
		{`[{"n":"hr","v":143.7}]`, `[{"n":"hr","v":140}]`},
	}}.run(t)
}

func TestAverageOfAPackGoesByRecordName(t *testing.T) {
	const mean = `average {"field":"*","window":"1h"}`
	c, same := compile(t, mean), compile(t, mean+` | throttle {"every":"1s"}`)
	first := publish(same, publish(c, inputAs(payload.SenML, `[{"n":"a","v":10},{"n":"a","v":20},{"n":"b","v":1000}]`)))
	second := later(first, time.Second, "")
	second.Doc.ResetAs([]byte(`[{"n":"b","v":2000},{"n":"a","v":60}]`), payload.SenML)
	expect(t, c, publish(same, publish(c, second)), `[{"n":"b","v":1500},{"n":"a","v":30}]`)

	write := inputAs(payload.SenML, `[{"n":"a","v":10},{"n":"a","v":20}]`)
	write.Write = true
	expect(t, c, write, `[{"bn":"","n":"a","v":15},{"bn":"","n":"a","v":15}]`)
}

func TestRecordsOfAConstrainedWriteKeepBothNames(t *testing.T) {
	write := inputAs(payload.SenML, `[{"bn":"d","n":"x","v":1},{"n":"hr","v":2},{"n":"t","v":3}]`)
	write.Write = true
	published := result(compile(t, `drop ["x"]`), write)
	expect(t, compile(t, `drop ["hr"]`), inputAs(payload.SenML, published), `[{"n":"dt","v":3}]`)
}

func TestPattern(t *testing.T) {
	examples{
		`location {"meters":1000}`: {
			{"48.7451, 9.1066\n\x00", "48.74344,9.11013"},
			{"48,7451,9,1066", "!location: the payload does not fit the entity's pattern"},
		},
		`keep ["lat"]`:                      {{"1,2", "!the result lacks a part of the entity's pattern"}},
		`set {"field":"lat","value":"a,b"}`: {{"1,2", "!the result does not fit the entity's pattern"}},
		`set {"field":"lat","value":"-"}`:   {{"1,2.50", "-,2.50"}},
	}.runAs(t, "{lat},{lon}")
	examples{`round {"field":"value","step":1}`: {
		{"21.4 °C", "21 °C"},
		{"21,4 °C", `!round: field "value" ` + errComma.Error()},
		{"70.5 °F", "!round: the payload does not fit the entity's pattern"},
	}}.runAs(t, "{value} °C")
}

func TestDiscoveryKeepsItsSpelling(t *testing.T) {
	const config = `{"~":"hall","stat_t":"~/state","dev":{"ids":["a"],"sa":"Hall"}}`
	examples{
		`drop ["device.suggested_area"]`: {{config, `{"~":"hall","stat_t":"~/state","dev":{"ids":["a"]}}`}},
		`drop ["dev"]`:                   {{config, `{"~":"hall","stat_t":"~/state"}`}},
		`keep ["~","state_topic"]`:       {{config, `{"~":"hall","stat_t":"~/state"}`}},
	}.runAs(t, payload.Discovery)
}

func TestOrdinaryPayloads(t *testing.T) {
	const scaled = `"fields":["latitude_i","longitude_i"],"scale":10000000`
	examples{
		`round {"step":1}`: {
			{"21.4\x00", "21"},
			{"21,4", "!round: the payload " + errComma.Error()},
			{unhex("c48221196ab3"), unhex("190111")},
		},
		`round {"field":"*","step":1}`: {
			{"{\"a\":1.2}\x00", `{"a":1}`},
			{unhex("c48221196ab3"), `!round: field "*" lies under a value of the wrong type`},
			{unhex("82 c48221196ab3 c5822003"), unhex("82 190111 02")},
		},
		`location {"meters":1000,` + scaled + `}`: {
			{`{"latitude_i":487451000,"longitude_i":91066000}`, `{"latitude_i":487434400,"longitude_i":91101300}`},
			{`{"latitude_i":987451000,"longitude_i":0}`, `!location: field "latitude_i" is no place on Earth`},
		},
		`zone {"lat":48.7451,"lon":9.1066,"meters":100,` + scaled + `}`: {
			{`{"latitude_i":487451000,"longitude_i":91066000}`, inZone},
			{`{"latitude_i":48.7451,"longitude_i":9.1066}`, `!zone: field "latitude_i" ` + errNotScaled.Error()},
		},
	}.run(t)
}

func TestWriteOfWhichNothingIsLeftIsRefused(t *testing.T) {
	const refused = "!no field of the write is left"
	for _, row := range [][3]string{
		{`keep ["state"]`, `{"mode":1}`, refused},
		{`drop ["mode"]`, `{"mode":1}`, refused},
		{`range {"field":"*","max":0}`, `[1]`, refused},
		{`keep ["state"]`, `{"mode":1,"state":2}`, `{"state":2}`},
		{`keep ["state"]`, `{}`, `{}`},
		{`set {"value":0}`, `{"mode":1}`, `0`},
	} {
		in := input(row[1])
		in.Write = true
		expect(t, compile(t, row[0]), in, row[2])
	}
}

func TestWebcamFrameWithoutHuffmanTables(t *testing.T) {
	colour := image.NewRGBA(image.Rect(0, 0, 320, 240))
	for i := range colour.Pix {
		colour.Pix[i] = byte(i) | 0x80
	}
	full := encodeImage(t, jpegCodec, colour)
	frame := strings.Replace(full, string(standardTables()), "", 1)
	if _, _, err := image.Decode(strings.NewReader(frame)); err == nil {
		t.Fatal("the frame still has its tables")
	}
	_, _, got := reduced(t, frame)
	if _, _, want := reduced(t, full); got != want {
		t.Error("the frame is scaled to another picture")
	}
}
