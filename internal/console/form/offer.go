package form

import (
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/figure"
)

const maxFields = 64 // that are offered for one part

// Offer adds the levels and tick boxes that suit data like the samples, without
// changing what the part shares. If no level is chosen, it proposes a careful one.
func (p *Part) Offer(samples []*figure.Content, kind string) {
	shape, proposed := shapeOf(samples, kind)
	if p.Shape == "" {
		p.Shape = shape
	}
	if p.Level == "" && shape != "" {
		// Only what is ticked: a field that a device adds later could give away what the level hides.
		p.Level, p.Fields, p.Rest = carefulLevels[shape], nil, len(distinct(proposed)) == 0
		for _, name := range proposed {
			p.Fields = append(p.Fields, Field{Name: name, Ticked: true})
		}
		p.addFields(samples, true)
		return
	}
	if p.Level == "" && len(samples) > 0 {
		p.Level = Exact
	}
	level, _ := levelNamed(p.Level)
	p.addFields(samples, !level.rounds)
}

// addFields gives a step to a field that is shared already only if mayRound is set.
func (p *Part) addFields(samples []*figure.Content, mayRound bool) {
	for _, sample := range samples {
		for _, f := range sample.Fields {
			at := indexOfField(p.Fields, f.Name)
			if at < 0 && p.hasRoomFor(f.Name) {
				at, p.Fields = len(p.Fields), append(p.Fields, Field{Name: f.Name, Ticked: p.Rest})
			}
			if at >= 0 && p.Fields[at].Step == "" && f.IsMeasurement() && (mayRound || !p.Fields[at].Ticked) {
				p.Fields[at].Step = roughStep(f.Number)
			}
		}
	}
}

// hasRoomFor is false for a field that another box may stand for, and for a bare value beside fields.
func (p *Part) hasRoomFor(name string) bool {
	return len(p.Fields) < maxFields && !strings.ContainsAny(name, "\r\n\x00") && !slices.ContainsFunc(p.Fields, func(f Field) bool {
		return f.Name == "" || name == "" || strings.HasPrefix(name, f.Name+".") || strings.Contains(f.Name, "*")
	})
}

// shapeOf also returns the fields that are the point of such data.
func shapeOf(samples []*figure.Content, kind string) (Shape, []string) {
	// Other fields, such as the name of a Wi-Fi network, give the place away too.
	position := []string{"_type", "lat", "lon", "tst"}
	for _, sample := range samples {
		if _, ok := sample.Position("lat", "lon"); ok {
			return Position, slices.DeleteFunc(position, func(name string) bool { return !sample.Has(name) })
		}
	}
	for _, sample := range samples {
		if number, ok := sample.MainNumber(); ok {
			return Numbers, []string{number.Name}
		} else if sample.PictureType != "" {
			return Picture, nil
		}
	}
	if len(samples) == 0 && kind == "location" {
		return Position, position
	}
	return "", nil
}
