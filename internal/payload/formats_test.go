package payload

import (
	"errors"
	"strings"
	"testing"
)

func dotted(t testing.TB, text string) Path {
	path, err := ParsePath(text)
	if err != nil {
		t.Fatal(err)
	}
	return path
}

const (
	twoDevices = `[{"bn":"a:","bt":1.7e9,"bv":100,"n":"hr","v":1,"t":20},{"n":"hr","v":2,"t":10},{"bn":"b:","n":"hr","v":3,"t":15},{"n":"on","vb":true}]`
	lampConfig = `{"~":"z/lamp","stat_t":"~","cmd_t":"~/set","bri_stat_t":"x/~","name":"~ish","color_temp_command_topic":"~/k",` +
		`"avty":[{"t":"~/up"}],"dev":{"ids":["7"],"sw":"1"},"o":{"url":"u"},"pl_not_avail":"down"}`
)

// formatReadings are what conditions read: a format, a payload, a path and its text.
var formatReadings = [][4]string{
	{"senml", twoDevices, "hr", "101"},
	{"senml", twoDevices, "a:hr", "101"},
	{"senml", twoDevices, "b:hr", "103"},
	{"senml", twoDevices, "on", "true"},
	{"senml", twoDevices, "c:hr", ""},
	{"senml", `[{"n":"x","v":1},{"n":"x","v":2}]` + "\x00", "x", "2"},
	{"senml", `[{"n":"x","v":1,"t":-5},{"n":"x","v":2,"t":1.7e9}]`, "x", "1"},
	{"senml", `[{"bn":"x","bver":10},{"vs":"a","other":[1]}]`, "x", "a"},
	{"senml", `[{"bv":0.1,"n":"x","v":0.2}]`, "x", "0.3"},
	{"senml", unhex("81 a4 21 62643a 24 c48221196ab3 00 6174 02 01"), "d:t", "274.15"},
	{"senml", unhex("81 a2 616e 6174 6176 07"), "t", "7"},
	{"ha-discovery", lampConfig, "state_topic", "z/lamp"},
	{"ha-discovery", lampConfig, "command_topic", "z/lamp/set"},
	{"ha-discovery", lampConfig, "brightness_state_topic", "x/z/lamp"},
	{"ha-discovery", lampConfig, "color_temp_command_topic", "z/lamp/k"},
	{"ha-discovery", lampConfig, "name", "~ish"},
	{"ha-discovery", lampConfig, "availability.0.topic", "z/lamp/up"},
	{"ha-discovery", lampConfig, "device.identifiers.0", "7"},
	{"ha-discovery", lampConfig, "origin.support_url", "u"},
	{"ha-discovery", lampConfig, "payload_not_available", "down"},
	{"ha-discovery", `{"stat_t":"~/a"}`, "state_topic", "~/a"},
	{"ha-discovery", `{"~":"b","cmps":{"t":{"p":"sensor","stat_t":"~/t"}}}`, "components.t.state_topic", "b/t"},
	{"{lat},{lon}", "\ufeff48.7451, 9.1066\r\n", "lon", "9.1066"},
	{"{value} °C", "-3 °C\x00", "value", "-3"},
	{"T={t}5{rest}", "T=15x", "t", "1"},
}

func TestReadingInAFormat(t *testing.T) {
	for _, r := range formatReadings {
		doc := decoded(r[1], Layout(r[0]))
		if got := doc.Get(dotted(t, r[2])).View(); got != r[3] || doc.Err() != nil {
			t.Errorf("%q at %s: got %q (%v), want %q", r[1], r[2], got, doc.Err(), r[3])
		}
	}
}

func TestPackReadsAsAnObjectOfItsNewestValues(t *testing.T) {
	var got []string
	for member := range decoded(twoDevices, SenML).Root().Children() {
		got = append(got, member.Key()+"="+member.View())
	}
	if strings.Join(got, " ") != "hr=101 on=true" {
		t.Errorf("got %q", got)
	}
}

var formatFaults = []struct {
	format Layout
	raw    string
	want   error
}{
	{SenML, `{"n":"x","v":1}`, errNoPack},
	{SenML, `[1]`, errNoPack},
	{SenML, `21.4`, errNoPack},
	{SenML, `[{"n":"x","v":"1"}]`, errRecordType},
	{SenML, `[{"n":"x","v":{"a":1}}]`, errRecordType},
	{SenML, `[{"bv":1e400,"n":"x","v":1e-400}]`, errRecordType},
	{SenML, `[{"n":"x","v":1,"vs":"a"}]`, errRecordValues},
	{SenML, `[{"n":"x","v":1,"x_":1}]`, errMustUnderstand},
	{SenML, `[{"bver":11,"n":"x","v":1}]`, errMustUnderstand},
	{SenML, unhex("81 a2 02 01 6176 02"), errDuplicate},
	{SenML, `[{"bn":"` + strings.Repeat("x", maxBase+1) + `","v":1}]`, errResolved},
	{Discovery, `[]`, errNoDiscovery},
	{Discovery, `{"~":1}`, errNoDiscovery},
	{Discovery, `{"stat_t":"a","state_topic":"b"}`, errDuplicate},
	{Discovery, `{"~":"` + strings.Repeat("x", maxBase+1) + `","t":"~"}`, errResolved},
	{"{t},{rh}", "21,4,55", errNoFit},
	{"{t},{rh}", "21,", errNoFit},
	{"{t},{rh}", "21", errNoFit},
	{"T={t}", "H=1", errNoFit},
	{"{t} °C", "\xff °C", errText},
}

func TestFaultsInAFormat(t *testing.T) {
	for _, f := range formatFaults {
		if doc := decoded(f.raw, f.format); !errors.Is(doc.Err(), f.want) || doc.Root().Kind() != Missing {
			t.Errorf("%.80q: got %v, want %v", f.raw, doc.Err(), f.want)
		}
	}
	huge := `[{"bn":"` + strings.Repeat("x", maxBase) + `"}` + strings.Repeat(`,{"v":1}`, maxResolved/maxBase) + `]`
	if err := decoded(huge, SenML).Err(); !errors.Is(err, errResolved) {
		t.Errorf("a pack that resolves to too much: %v", err)
	}
}

func TestParsePattern(t *testing.T) {
	for pattern, want := range map[string]string{
		"plain": "names in braces", "{}": "names in braces", "{a": "names in braces", "{a.b}": "names in braces",
		"{a}{b}": "text between", "{a},{a}": `two parts named "a"`, "{a}" + strings.Repeat("x", maxPattern): "at most",
	} {
		if _, err := ParsePattern(pattern); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", pattern, err, want)
		}
	}
	if format, err := ParsePattern(" {größe} m\n"); format != "{größe} m" || err != nil {
		t.Errorf("got %q, %v", format, err)
	}
}

// joined selects each set of groups, and joins the parts. An error comes back as its text.
func joined(groups Groups, doc *Doc, sets ...GroupSet) string {
	var parts [][]byte
	for _, set := range sets {
		var part Doc
		if err := groups.Select(&part, doc, set); err != nil {
			return err.Error()
		}
		parts = append(parts, part.Bytes())
	}
	raw, err := Join(doc, parts, FullNames)
	if err != nil {
		return err.Error()
	}
	return string(raw)
}

func TestSelectAndJoin(t *testing.T) {
	const presence, climate, rest = 1, 2, 4
	groups := Groups{{dotted(t, "occupancy")}, {dotted(t, "t"), dotted(t, "a:occupancy")}}
	nested := Groups{{dotted(t, "*.motion")}, {dotted(t, "env")}}
	const sensor, pack = `{"t":21.4, "occupancy":true,"battery":90}`, `[{"bn":"d:","n":"t","v":1},{"n":"x","v":2},{"n":"t","v":3}]`
	for _, row := range []struct {
		groups Groups
		format Layout
		raw    string
		in     GroupSet
		sets   []GroupSet
		want   string
	}{
		{groups, Auto, sensor, 7, []GroupSet{climate}, `{"t":21.4}`},
		{groups, Auto, sensor, 7, []GroupSet{rest, presence | climate}, `{"t":21.4,"occupancy":true,"battery":90}`},
		{groups, Auto, `{"t":1}`, climate, []GroupSet{rest}, errNothing.Error()},
		{groups, Auto, "ON", rest, []GroupSet{rest}, "ON"},
		{groups, Auto, `[{"occupancy":true}]`, 0, []GroupSet{rest}, errShape.Error()},
		{groups, Auto, `"{\"occupancy\":true}"`, 0, []GroupSet{rest}, errShape.Error()},
		{groups, Auto, pack, 0, []GroupSet{rest}, ErrUnstatedSenML.Error()},
		{groups, SenML, pack, climate | rest, []GroupSet{rest, climate}, `[{"n":"d:t","v":1},{"n":"d:x","v":2},{"n":"d:t","v":3}]`},
		{groups, SenML, `[{"bn":"a:","n":"occupancy","vb":true}]`, 3, []GroupSet{climate}, errNothing.Error()},
		{groups, "{t} {occupancy}", "21.40 yes", 3, []GroupSet{presence, climate}, "21.40 yes"},
		{groups, "{t} {occupancy}", "21.40 yes", 3, []GroupSet{climate}, errLacksPart.Error()},
		{nested, Auto, `{"hall":{"motion":1},"id":{}}`, presence | rest, []GroupSet{rest}, `{"id":{}}`},
		{nested, Auto, `{"env":{"motion":1,"t":2}}`, 3, []GroupSet{climate}, `{"env":{"t":2}}`},
		{nested, Auto, `{"hall":{"a":1,"motion":2,"b":3}}`, 5, []GroupSet{presence, rest}, `{"hall":{"a":1,"motion":2,"b":3}}`},
	} {
		doc := decoded(row.raw, row.format)
		in, _ := row.groups.In(doc)
		if got := joined(row.groups, doc, row.sets...); got != row.want || in != row.in {
			t.Errorf("%s has the groups %b, want %b\n got %s\nwant %s", row.raw, in, row.in, got, row.want)
		}
	}
}
