package constraint

import (
	"errors"
	"math"
	"slices"

	"github.com/mqttguard/mqttguard/internal/payload"
)

var (
	errHalfPosition = errors.New("has no value, but the other half of the position has")
	errOffEarth     = errors.New("is no place on Earth")
)

// positionFields name positions: each value of holder has the two coordinates
// below it. That pairs them up under a wildcard.
type positionFields struct {
	holder   field
	lat, lon field
}

// A coordinate is a latitude or longitude and its place in the payload.
type coordinate struct {
	value   payload.Value // missing if null or absent
	degrees float64
}

// positions reads fields and optional.
func (p *params) positions() *positionFields {
	lat := field{name: `field "lat"`, path: payload.Path{payload.Key("lat")}}
	lon := field{name: `field "lon"`, path: payload.Path{payload.Key("lon")}}
	if p.has("fields") {
		if both := p.paths("fields", p.get("fields")); len(both) == 2 {
			lat, lon = both[0], both[1]
			p.refuseOverlap("fields", lon, both[:1])
		} else {
			p.failf("fields", "fields must name the latitude and then the longitude, as in [lat, lon]")
		}
	}
	lat.optional = p.flag("optional")
	lon.optional = lat.optional

	holder, shared := lat, 0
	for shared < min(len(lat.path), len(lon.path))-1 && lat.path[shared] == lon.path[shared] {
		shared++
	}
	holder.path, lat.path, lon.path = lat.path[:shared], lat.path[shared:], lon.path[shared:]
	if slices.ContainsFunc(slices.Concat(lat.path, lon.path), payload.Step.Wild) {
		p.failf("fields", "both fields must be the same up to their last *, as in [track.*.lat, track.*.lon]")
	}
	return &positionFields{holder, lat, lon}
}

// eachPosition calls visit for every position that is not null as a whole.
func (w *work) eachPosition(root payload.Value, f *positionFields, visit func(lat, lon coordinate) error) error {
	holders, err := w.find(root, &f.holder)
	for i := 0; i < len(holders) && err == nil; i++ {
		var lat, lon coordinate
		if lat, err = f.lat.coordinate(holders[i], 90); err != nil {
			return err
		}
		if lon, err = f.lon.coordinate(holders[i], 180); err != nil {
			return err
		}
		switch hasLat, hasLon := lat.value.Kind() != payload.Missing, lon.value.Kind() != payload.Missing; {
		case hasLat && hasLon:
			err = visit(lat, lon)
		case hasLat:
			err = f.lon.fault(errHalfPosition)
		case hasLon:
			err = f.lat.fault(errHalfPosition)
		}
	}
	return err
}

func (f *field) coordinate(m match, limit float64) (coordinate, error) {
	if _, err := m.follow(f.path, f.optional); err != nil {
		return coordinate{}, f.fault(err)
	}
	switch degrees, ok := m.value.Float(); {
	case ok && math.Abs(degrees) <= limit:
		return coordinate{m.value, degrees}, nil
	case ok:
		return coordinate{}, f.fault(errOffEarth)
	case m.value.Kind() == payload.Missing || m.value.Kind() == payload.Null:
		return coordinate{}, nil
	default:
		return coordinate{}, f.fault(errNotNumber)
	}
}
