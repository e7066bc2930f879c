package constraint

import (
	"hash/maphash"
	"strings"

	"github.com/mqttguard/mqttguard/internal/payload"
)

// In a SenML pack, a path is the name of records or *, and then perhaps a label:
// hr is the value of each record of that name, and *.t is the time of every record.

// findInPack adds a field's values to w.matches.
func (w *work) findInPack(pack payload.Value, f *field) error {
	if !f.path.FitsPack() {
		return f.fault(errNoLabel)
	}
	for record := range pack.Records(f.path[0]) {
		switch value := record.Field(f.path[1:]); {
		case value.Kind() != payload.Missing:
			place := maphash.String(hashSeed, record.FullName())
			w.matches = append(w.matches, match{value: value, element: record, container: pack, place: place})
		case !f.optional:
			return f.fault(errAbsent)
		}
	}
	if len(w.matches) == 0 && !f.optional {
		return f.fault(errAbsent)
	}
	return nil
}

// dropFromPack removes the records of a name, or the field with a label from them.
func (w *work) dropFromPack(pack payload.Value, fields []field) error {
	for _, f := range fields {
		if !f.path.FitsPack() {
			return f.fault(errNoLabel)
		}
		for record := range pack.Records(f.path[0]) {
			if len(f.path) == 1 {
				w.draft.Remove(pack, record)
			} else if value := record.Field(f.path[1:]); value.Kind() != payload.Missing {
				w.draft.Remove(record, value)
			}
		}
	}
	return nil
}

// eachPositionInPack pairs the first latitude of a device with its first longitude,
// and so on. What comes before the field's name in a full name is the device.
func (w *work) eachPositionInPack(pack payload.Value, f *positionFields, visit func(lat, lon coordinate) error) error {
	device := func(m match, half *field) string {
		return strings.TrimSuffix(m.element.FullName(), half.path[0].Name())
	}
	latitudes, err := w.find(pack, &f.named[0])
	if err != nil {
		return err
	}
	waiting, unpaired := map[string][]payload.Value{}, len(latitudes)
	for _, m := range latitudes {
		name := device(m, &f.named[0])
		waiting[name] = append(waiting[name], m.value)
	}
	longitudes, err := w.find(pack, &f.named[1])
	for i := 0; i < len(longitudes) && err == nil; i++ {
		name := device(longitudes[i], &f.named[1])
		if len(waiting[name]) == 0 {
			return f.lat.fault(errHalfPosition)
		}
		err = f.visit(waiting[name][0], longitudes[i].value, visit)
		waiting[name] = waiting[name][1:]
		unpaired--
	}
	if err == nil && unpaired > 0 {
		return f.lon.fault(errHalfPosition)
	}
	return err
}
