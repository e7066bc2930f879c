package form

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/mqttguard/mqttguard/internal/console/figure"
)

const maxFields = 64 // that are offered for one part

// Offer adds the levels and tick boxes that suit data like the samples. If no level
// is chosen, it proposes a careful one. It changes no tick that the owner has set.
func (p *Part) Offer(samples []*figure.Content, kind string) {
	shape, essential := shapeOf(samples, kind)
	if p.Shape == "" {
		p.Shape = shape
	}
	propose := shape != "" && (p.Level == "" || p.isAsProposed())
	if p.Level == "" && (shape != "" || len(samples) > 0) {
		p.Level = cmp.Or(carefulLevels[shape], Exact)
	}
	if !propose {
		level, _ := levelNamed(p.Level)
		p.addFields(samples, !level.rounds)
		return
	}
	// Below Exact, only what is ticked: a field that a device adds later could give away what the level hides.
	p.Fields, p.Rest = nil, p.Level == Exact || len(distinct(essential)) == 0
	for _, sample := range samples {
		if sample.Indivisible && !p.Rest { // it would be held back as a whole
			for _, f := range sample.Fields {
				essential = append(essential, f.Name)
			}
		}
	}
	for _, name := range essential {
		if indexOfField(p.Fields, name) < 0 {
			p.Fields = append(p.Fields, Field{Name: name, Ticked: true})
		}
	}
	p.addFields(samples, true)
	p.Proposal = p.ticks()
}

func (p *Part) isAsProposed() bool { return p.HasBoxes() && p.Proposal == p.ticks() }

func (p *Part) ticks() string {
	return fmt.Sprintf("%.8x", sha256.Sum256(fmt.Append(nil, p.Rest, p.Shared())))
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
	var numbers []string
	for _, sample := range samples {
		number, ok := sample.MainNumber()
		switch {
		case ok && numbers == nil && number.Name == "":
			return Numbers, []string{""}
		case ok && number.Name != "":
			numbers = append(numbers, number.Name)
		case numbers == nil && sample.PictureType != "":
			return Picture, nil
		}
	}
	if numbers != nil {
		return Numbers, numbers
	}
	if len(samples) == 0 && kind == "location" {
		return Position, position
	}
	return "", nil
}
