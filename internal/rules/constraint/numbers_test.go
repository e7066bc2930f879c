package constraint

import "testing"

func TestRound(t *testing.T) {
	const notNumber = "!round: the payload is not a number"
	examples{
		`round {"step":10}`: {
			{"87.5", "90"}, {"85", "90"}, {"-85", "-90"}, {"84.999999999999999999999", "80"},
			{"90.000", "90"}, {"-0.4", "0"}, {"8.75e1", "90"}, {"\ufeff 87.5\r\n", "90"}, {"+087", "90"},
			{`"87.500000"`, `"90"`}, {"9007199254740993", "9007199254740990"}, {"1e20", "100000000000000000000"},
			{"null", "null"}, {"nan", notNumber}, {"unavailable", notNumber}, {"87 bpm", notNumber},
			{"1e999999999", notNumber}, {`{"bpm":87}`, notNumber},
		},
		`round {"step":0.1}`:  {{"0.15", "0.2"}, {"0.25", "0.3"}, {"1.04", "1"}, {"-0.15", "-0.2"}},
		`round {"step":0.25}`: {{"21.37", "21.25"}, {"21.375", "21.5"}},
		`round {"step":3}`:    {{"1", "0"}, {"2", "3"}, {"-1", "0"}},
	}.run(t)
}

func TestRange(t *testing.T) {
	examples{
		`range {"field":"v","min":60,"max":100}`: {
			{`{ "v": 60.0 }`, `{ "v": 60.0 }`}, {`{"v":"100"}`, `{"v":"100"}`}, {`{"v":null}`, `{"v":null}`},
			{`{"v":100.0000000000000000001}`, `!range: field "v" is out of range`},
			{`{"v":59}`, `!range: field "v" is out of range`},
			{`{"v":"nan"}`, `!range: field "v" is not a number`},
			{`{}`, `!range: field "v" is absent`},
		},
		`range {"max":9007199254740992}`: {{"9007199254740993", "!range: the payload is out of range"}},
		`range {"field":"*","min":0}`:    {{`[-1, 2, -3, 4]`, `[2,4]`}, {`[2, 4]`, `[2,4]`}, {`{"a":-1}`, `{}`}},
		`range {"field":"*.*.v","min":0}`: {
			{`[[{"v":-1,"t":1},{"v":1,"t":2}]]`, `[[{"v":1,"t":2}]]`},
			{`[[{"v":"x"}]]`, `!range: field "*.*.v" is not a number`},
		},
	}.run(t)
}

func TestClamp(t *testing.T) {
	examples{
		`clamp {"min":0,"max":100.0}`: {
			{"101", "100"}, {"100.00", "100"}, {" 99.50 ", "99.50"}, {"-0.0", "0"}, {"-5", "0"}, {`"1e3"`, `"100"`},
		},
	}.run(t)
}

func TestBucket(t *testing.T) {
	examples{
		`bucket {"bounds":[60,100],"labels":["low","normal","high"]}`: {
			{"59.9", "low"}, {"60", "normal"}, {"1e2", "high"}, {`"70"`, `"normal"`},
			{"low", "!bucket: the payload is not a number"},
		},
		`bucket {"field":"v","bounds":1,"labels":[false,1]}`: {{`{"v":0}`, `{"v":false}`}, {`{"v":"7"}`, `{"v":1}`}},
	}.run(t)
}

func TestTime(t *testing.T) {
	const notTime = "!time: the payload is not a time"
	examples{
		`time {"step":"15m"}`: {
			{"1772367299", "1772366400"}, {"1772367299.75", "1772366400"}, {`"1772367300"`, `"1772367300"`},
			{"1772367299999", "1772366400000"}, {"1772367299999999", "1772366400000000"},
			{"1772367299999999999", "1772366400000000000"}, {"-1", "-900"}, {"20260301184207", notTime},
			{"2026-03-01T12:14:59Z", "2026-03-01T12:00:00Z"},
			{"2026-03-01T12:14:59", "2026-03-01T12:00:00"},
			{`"2026-03-01 12:44:59+0545"`, `"2026-03-01 12:30:00+0545"`},
			{"2026-03-01T12:14:59.123-08:00", "2026-03-01T12:00:00.000-08:00"},
			{"2026-03-01T12:14:59.1Z", "2026-03-01T12:00:00.000Z"},
			{"1969-12-31T23:59:59Z", "1969-12-31T23:45:00Z"},
			{"2026-02-30T12:00:00Z", notTime}, {"2026-03-01T12:14:59Z at home", notTime}, {"1e30", notTime}, {"{}", notTime},
		},
		`time {"step":"1m","field":["\\$.t","a,b"]}`: {{`{"$":{"t":61},"a,b":121}`, `{"$":{"t":60},"a,b":120}`}},
		`time {"step":"1d"}`:                         {{"2026-03-01T00:30:00+02:00", "2026-03-01T00:00:00+02:00"}},
	}.run(t)
}

func TestPositions(t *testing.T) {
	const half = "has no value, but the other half of the position has"
	examples{
		`location {"meters":1000}`: {
			{`{"lat":48.7451,"lon":9.1066}`, `{"lat":48.74344,"lon":9.11013}`},
			{`{"lat":"48.745100","lon":"9.106600"}`, `{"lat":"48.74344","lon":"9.11013"}`},
			{`{"lat":null,"lon":null}`, `{"lat":null,"lon":null}`},
			{`{"lat":null,"lon":9.1066}`, `!location: field "lat" ` + half},
			{`{"lat":200,"lon":9}`, `!location: field "lat" is no place on Earth`},
			{`{"lat":48,"lon":-180.1}`, `!location: field "lon" is no place on Earth`},
			{`{"lat":"nan","lon":9}`, `!location: field "lat" is not a number`},
			{`{"_type":"lwt"}`, `!location: field "lat" is absent`},
		},
		`location {"meters":1000,"optional":true}`: {
			{`{"_type":"lwt"}`, `{"_type":"lwt"}`},
			{`{"lat":48.7451}`, `!location: field "lon" ` + half},
			{`48.7451,9.1066`, `!location: field "lat" lies under a value of the wrong type`},
		},
		`location {"meters":1000,"fields":["c.1","c.0"]}`: {{`{"c":[9.1066,48.7451]}`, `{"c":[9.11013,48.74344]}`}},
		`location {"meters":1000,"fields":["*.at.y","*.at.x"],"optional":true}`: {
			{`[{},{"at":null},{"at":{"y":48.7451,"x":9.1066}}]`, `[{},{"at":null},{"at":{"y":48.74344,"x":9.11013}}]`},
		},
		`zone {"lat":0,"lon":180,"meters":200}`: {
			{`{"lat":0,"lon":-179.999}`, `!zone: the position is inside the zone`},
			{`{"lat":0.0017,"lon":180}`, `!zone: the position is inside the zone`},
			{`{"lat": 0.0019, "lon": 180}`, `{"lat": 0.0019, "lon": 180}`},
			{`{"lat":0,"lon":null}`, `!zone: field "lon" ` + half},
		},
		`zone {"lat":0,"lon":0,"meters":200,"fields":["*.0","*.1"]}`: {{`[[5,5],[0,0]]`, `!zone: the position is inside the zone`}},
	}.run(t)
}

func TestOnePlaceHasOneCell(t *testing.T) {
	c := compile(t, `location {"meters":1000,"fields":["0","1"]}`)
	for _, same := range [][2]string{{"[10,180]", "[10,-180]"}, {"[90,17]", "[90,-120]"}, {"[-90,17]", "[-90,170]"}, {"[0,0]", "[-0.0,-0.0]"}} {
		if a, b := result(c, input(same[0])), result(c, input(same[1])); a != b || a[0] == '!' {
			t.Errorf("%s gives %s, but %s gives %s", same[0], a, same[1], b)
		}
	}
}
