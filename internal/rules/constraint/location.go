package constraint

import (
	"math"

	"github.com/mqttguard/mqttguard/internal/payload/decimal"
	"github.com/mqttguard/mqttguard/internal/payload/geo"
)

const poleToPole = math.Pi * geo.EarthRadius // metres

func newLocation(p *params) action {
	fields, g := p.positions(), newGrid(p.float("meters", 1, 5e6))
	return func(w *work) error {
		root, err := w.edit()
		if err != nil {
			return err
		}
		return w.eachPosition(root, fields, func(lat, lon coordinate) error {
			y, x := g.centre(lat.degrees, lon.degrees)
			w.draft.SetNumber(lat.value, g.spell(y, fields.scale))
			w.draft.SetNumber(lon.value, g.spell(x, fields.scale))
			return nil
		})
	}
}

// A grid cuts the Earth into rows of equal height, and each row into as many
// cells as make them about square. So cells keep their size towards the poles.
//
// Changing it moves every cell, and a reader who has seen one place on two
// grids knows it better than on either.
type grid struct {
	rows   float64
	height float64 // of a row, in degrees
	places int     // decimal places that put a centre within 1% of a cell
	shift  float64 // ten to the power of places
}

func newGrid(meters float64) *grid {
	rows := math.Round(poleToPole / meters)
	places := int(math.Ceil(math.Log10(rows/180))) + 2
	return &grid{rows: rows, height: 180 / rows, places: places, shift: math.Pow10(places)}
}

func (g *grid) centre(lat, lon float64) (float64, float64) {
	// One place has one cell: 180 is -180, and a pole has no longitude.
	if lon == 180 || math.Abs(lat) == 90 {
		lon = -180
	}
	lat = middle(lat+90, g.height, g.rows) - 90
	columns := math.Round(2 * g.rows * math.Cos(lat*geo.Radian))
	return lat, middle(lon+180, 360/columns, columns) - 180
}

// middle returns the middle of that one of count intervals which holds x. The
// conversion forbids a fused multiply-add, so that all processors agree.
func middle(x, width, count float64) float64 {
	return float64((min(math.Floor(x/width), count-1) + 0.5) * width)
}

// spell writes a coordinate in degrees or, with a scale, as a whole number of its units.
func (g *grid) spell(degrees, scale float64) decimal.Decimal {
	digits := math.Round(degrees * g.shift)
	if scale != 0 {
		return decimal.New(int64(math.Round(digits/g.shift*scale)), 0)
	}
	return decimal.New(int64(digits), -g.places)
}
