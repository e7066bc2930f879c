package figure

import (
	"bytes"
	"cmp"
	"encoding/json"
	"math"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/policy"
)

// Comparison sets what someone gets against the original. It has at most one
// of a Map, a Chart and a picture.
type Comparison struct {
	Original, Reduced *Content
	Same              bool
	Rows              []Row    // the fields that they get
	Hidden            []string // the names of those that they do not
	Map               *Map
	Chart             *Chart
}

// Row is one field as it is delivered.
type Row struct {
	Field
	Changed bool
}

// Map places the exact position on a grid whose middle cell is what is shared.
type Map struct {
	Meters float64 // the width of a cell
	X, Y   float64 // in cells from the middle, to the east and to the south
}

// Chart is one point of a number over time.
type Chart struct {
	Name           string
	Exact, Reduced float64
}

// Compare describes what the constraints made of the original.
func Compare(original, reduced *Content, constraints []policy.Constraint) *Comparison {
	c := &Comparison{Original: original, Reduced: reduced, Same: bytes.Equal(original.Raw, reduced.Raw)}
	for _, f := range reduced.Fields {
		f.Name = original.ownName(f.Name)
		was, known := original.field(f.Name)
		c.Rows = append(c.Rows, Row{f, known && was.Text != f.Text})
	}
	for _, f := range original.Fields {
		if f.Name != "" && !reduced.Has(f.Name) && !slices.ContainsFunc(c.Rows, func(r Row) bool { return r.Name == f.Name }) {
			c.Hidden = append(c.Hidden, f.Name)
		}
	}
	if c.Map = mapOf(original, reduced, constraints); c.Map == nil && len(constraints) > 0 {
		c.Chart = c.chart()
	}
	return c
}

// ownName finds the field that a delivered one comes from. A reduced SenML pack has
// full names, which are the device's base name and then the record's own.
func (c *Content) ownName(delivered string) (own string) {
	if !c.isPack || !c.Has(delivered) {
		return delivered
	}
	for _, f := range c.Fields {
		if strings.HasSuffix(delivered, f.Name) && len(f.Name) > len(own) {
			own = f.Name
		}
	}
	return cmp.Or(own, delivered)
}

// chart draws the first number that differs or, so that it does not vanish
// whenever a value is round already, the first one.
func (c *Comparison) chart() (chart *Chart) {
	for _, row := range c.Rows {
		was, _ := c.Original.field(row.Name)
		if !was.IsMeasurement() || !row.IsNumber || chart != nil && !row.Changed {
			continue
		}
		if chart = (&Chart{row.Name, was.Number, row.Number}); row.Changed {
			break
		}
	}
	return chart
}

const metersPerDegree = 111_195

func mapOf(original, reduced *Content, constraints []policy.Constraint) (m *Map) {
	for _, c := range constraints {
		params := struct {
			Meters, Scale float64
			Fields        [2]string
		}{Scale: 1, Fields: [2]string{"lat", "lon"}}
		if c.Kind != "location" || json.Unmarshal(c.Params, &params) != nil {
			continue
		}
		exact, hasExact := original.scaledPosition(params.Fields[0], params.Fields[1], params.Scale)
		centre, hasCentre := reduced.scaledPosition(params.Fields[0], params.Fields[1], params.Scale)
		if hasExact && hasCentre {
			cellsPerDegree := metersPerDegree / params.Meters
			east := math.Remainder(exact.Lon-centre.Lon, 360) * math.Cos(centre.Lat*math.Pi/180)
			m = &Map{params.Meters, onGrid(east * cellsPerDegree), onGrid((centre.Lat - exact.Lat) * cellsPerDegree)}
		}
	}
	return m
}

// onGrid keeps a point in the drawing when other constraints have moved it far.
func onGrid(cells float64) float64 { return math.Round(min(max(cells, -0.9), 0.9)*1000) / 1000 }
