package constraint

import (
	"fmt"
	"image"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/policy"
)

var (
	manualRow  = regexp.MustCompile("(?m)^\\| `(\\w+: [^`]+)` \\| (.+) \\| (.+) \\|$")
	manualCode = regexp.MustCompile("`([^`]+)`")
)

// TestManual runs each before and after in the manual.
func TestManual(t *testing.T) {
	shown := map[string]bool{}
	for _, row := range manualRow.FindAllStringSubmatch(string(must(os.ReadFile("../../../docs/reference/constraints.md"))), -1) {
		source, before, after := row[1], row[2], row[3]
		spec := parseConstraint(t, source)
		shown[spec.Kind] = true
		if got := demonstrate(t, compile(t, spec.Kind+" "+string(spec.Params)), before); got != after {
			t.Errorf("%s on %s\n got %s\nwant %s", source, before, got, after)
		}
	}
	for kind := range builtIn {
		if !shown[kind] {
			t.Errorf("the manual has no example of %s", kind)
		}
	}
}

// TestManualOfFormats runs the rows that start with a key of the entity.
func TestManualOfFormats(t *testing.T) {
	row := regexp.MustCompile("(?m)^\\| `(format|pattern): ([^`]+)` \\| `([^`]+)` \\| `([^`]+)` \\| `?([^`]+)`? \\|$")
	rows := row.FindAllStringSubmatch(string(must(os.ReadFile("../../../docs/reference/formats.md"))), -1)
	if len(rows) == 0 {
		t.Fatal("the manual has no examples")
	}
	for _, cells := range rows {
		format, source, before, after := payload.Layout(strings.Trim(cells[2], `"`)), cells[3], cells[4], cells[5]
		spec := parseConstraint(t, source)
		got := result(compile(t, spec.Kind+" "+string(spec.Params)), inputAs(format, before))
		if got != after && (after != "withheld" || got[0] != '!') {
			t.Errorf("%s on %s\n got %s\nwant %s", source, before, got, after)
		}
	}
}

func parseConstraint(t *testing.T, source string) policy.Constraint {
	model, err := policy.Parse(policy.File{Path: "manual.yaml", Data: []byte(`
entities: {e: {topics: ["health/{user}/heart"], owner: "{user}"}}
policies: {p: {entities: [e], constraints: [{` + source + `}]}}`)})
	if err != nil {
		t.Fatal(err)
	}
	return model.Policies[0].Constraints[0]
}

// demonstrate turns a "before" cell into its "after" cell.
func demonstrate(t *testing.T, c *Chain, before string) string {
	var width, height int
	if _, err := fmt.Sscanf(before, "JPEG of %d×%d", &width, &height); err == nil {
		got := result(c, input(encodeImage(t, jpegCodec, picture(width, height))))
		config, format, _ := image.DecodeConfig(strings.NewReader(got))
		return fmt.Sprintf("%s of %d×%d", strings.ToUpper(format), config.Width, config.Height)
	}
	in, given := input(""), manualCode.FindAllStringSubmatch(before, -1)
	if strings.HasPrefix(before, "topic ") {
		in.Topic = given[0][1]
		return "topic `" + must(c.Apply(in)).Topic + "`"
	}
	var cells []string
	for _, code := range given {
		in = publish(c, later(in, 10*time.Second, code[1]))
		if out, err := c.Apply(in); err != nil {
			cells = append(cells, "withheld")
		} else {
			cells = append(cells, "`"+string(out.Payload)+"`")
		}
	}
	return strings.Join(cells, " ")
}
