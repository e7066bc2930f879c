package constraint

import (
	"errors"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/payload/geo"
)

var errInZone = errors.New("the position is inside the zone")

type zone struct {
	fields           *positionFields
	lat, lon, meters float64
}

func newZone(p *params) action {
	z := &zone{p.positions(), p.float("lat", -90, 90), p.float("lon", -180, 180), p.float("meters", 1, 2e7)}
	return z.apply
}

// apply judges the payload as it was published, also where the reader gets only a
// part of it. If a program's own kind has made another of it, both have to pass,
// but only the new one has to be readable.
func (z *zone) apply(w *work) error {
	err := z.judge(w, w.in.Doc.Whole())
	if w.current == w.in.Doc || errors.Is(err, errInZone) {
		return err
	}
	return z.judge(w, w.current)
}

func (z *zone) judge(w *work, doc *payload.Doc) error {
	if err := doc.Err(); err != nil {
		return err
	}
	if doc.Tree().HidesRecords() {
		return payload.ErrUnstatedSenML
	}
	return w.eachPosition(doc.Tree(), z.fields, func(lat, lon coordinate) error {
		if geo.Distance(z.lat, z.lon, lat.degrees, lon.degrees) > z.meters {
			return nil
		}
		return errInZone
	})
}
