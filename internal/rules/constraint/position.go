package constraint

import (
	"errors"
	"math"
	"slices"

	"github.com/mqttguard/mqttguard/internal/payload"
)

var (
	errHalfPosition = errors.New("has no value, but the other half of the position has")
	errNotScaled    = errors.New(`is not a whole number, as "scale" expects`)
	errOffEarth     = errors.New("is no place on Earth")
)

// positionFields name positions: each value of holder has the two coordinates
// below it. That pairs them up under a wildcard.
type positionFields struct {
	holder   field
	lat, lon field
	named    [2]field // latitude and longitude with their whole paths
	scale    float64  // how many of the payload's units make a degree; 0 for plain degrees
}

// A coordinate is a latitude or longitude and its place in the payload.
type coordinate struct {
	value   payload.Value // missing if null or absent
	degrees float64
}

// positions reads fields, optional and scale.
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

	f := &positionFields{named: [2]field{lat, lon}}
	if p.has("scale") {
		f.scale = p.float("scale", 1, 1e12)
	}

	holder, shared := lat, 0
	for shared < min(len(lat.path), len(lon.path))-1 && lat.path[shared] == lon.path[shared] {
		shared++
	}
	holder.path, lat.path, lon.path = lat.path[:shared], lat.path[shared:], lon.path[shared:]
	if slices.ContainsFunc(slices.Concat(lat.path, lon.path), payload.Step.Wild) {
		p.failf("fields", "both fields must be the same up to their last *, as in [track.*.lat, track.*.lon]")
	}
	f.holder, f.lat, f.lon = holder, lat, lon
	return f
}

// eachPosition calls visit for every position that is not null as a whole.
func (w *work) eachPosition(root payload.Value, f *positionFields, visit func(lat, lon coordinate) error) error {
	if root.IsPack() {
		return w.eachPositionInPack(root, f, visit)
	}
	if lat, lon := root.Get(f.named[0].path), root.Get(f.named[1].path); lat.Kind() != payload.Missing && lon.Kind() != payload.Missing {
		return f.visit(lat, lon, visit) // the usual case: no wildcard, and both are there
	}
	holders, err := w.find(root, &f.holder)
	for i := 0; i < len(holders) && err == nil; i++ {
		lat, lon := holders[i], holders[i]
		if _, err = lat.follow(f.lat.path, f.lat.optional); err != nil {
			return f.lat.fault(err)
		}
		if _, err = lon.follow(f.lon.path, f.lon.optional); err != nil {
			return f.lon.fault(err)
		}
		err = f.visit(lat.value, lon.value, visit)
	}
	return err
}

// visit reads the two halves of a position, and passes them on if it has any.
func (f *positionFields) visit(latValue, lonValue payload.Value, visit func(lat, lon coordinate) error) error {
	lat, err := f.coordinate(latValue, 90)
	if err != nil {
		return f.lat.fault(err)
	}
	lon, err := f.coordinate(lonValue, 180)
	if err != nil {
		return f.lon.fault(err)
	}
	switch hasLat, hasLon := lat.value.Kind() != payload.Missing, lon.value.Kind() != payload.Missing; {
	case hasLat && hasLon:
		return visit(lat, lon)
	case hasLat:
		return f.lon.fault(errHalfPosition)
	case hasLon:
		return f.lat.fault(errHalfPosition)
	default:
		return nil
	}
}

func (f *positionFields) coordinate(v payload.Value, limit float64) (coordinate, error) {
	if v.Kind() == payload.Missing || v.Kind() == payload.Null {
		return coordinate{}, nil
	}
	degrees, ok := v.Float()
	if !ok {
		return coordinate{}, notNumber(v)
	}
	if f.scale != 0 {
		// Plain degrees would read as a place near 0°, 0°, and so pass any zone.
		if degrees != math.Trunc(degrees) {
			return coordinate{}, errNotScaled
		}
		degrees /= f.scale
	}
	if math.Abs(degrees) > limit {
		return coordinate{}, errOffEarth
	}
	return coordinate{v, degrees}, nil
}
