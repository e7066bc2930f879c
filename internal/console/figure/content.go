// Package figure lays payloads out for people: as a list of fields, and as the
// geometry of a drawing that sets a reduced value against the original.
package figure

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/mqttguard/mqttguard/internal/payload"
	"github.com/mqttguard/mqttguard/internal/rules/explain"
)

const (
	maxFields    = 64
	maxFieldText = 80 // characters
)

// Content is a payload, taken apart. The zero value is no payload.
type Content struct {
	Raw         []byte
	PictureType string // a media type, if the payload is a JPEG or PNG
	Fields      []Field
	Cut         bool // there are more fields than these
	Indivisible bool // it has a pattern, so no field can be left out

	doc    payload.Doc
	isPack bool // of SenML
}

// Field is a single value in a payload.
type Field struct {
	Name     string // a dotted path, as a constraint takes it; empty for a bare value
	Text     string
	Number   float64
	IsNumber bool
}

// Read takes a payload apart.
func Read(raw []byte, format payload.Layout) *Content {
	c := &Content{Raw: raw, PictureType: PictureType(raw), Indivisible: format.IsPattern(), isPack: format == payload.SenML}
	if len(raw) == 0 || c.PictureType != "" {
		return c
	}
	if c.doc.ResetAs(raw, format); c.doc.Root().Kind() == payload.Missing || c.doc.Encoding() == payload.Binary {
		c.Fields = []Field{{Text: shorten(explain.Show(raw, format))}}
	} else {
		c.add("", c.doc.Root())
	}
	return c
}

// PictureType returns the media type of a JPEG or PNG, and else "".
func PictureType(raw []byte) string {
	switch {
	case bytes.HasPrefix(raw, []byte("\xff\xd8\xff")):
		return "image/jpeg"
	case bytes.HasPrefix(raw, []byte("\x89PNG\r\n\x1a\n")):
		return "image/png"
	}
	return ""
}

var pathEscaper = strings.NewReplacer(`\`, `\\`, ".", `\.`, "*", `\*`, "[", `\[`, "$", `\$`)

func (c *Content) add(name string, v payload.Value) {
	if c.Cut = len(c.Fields) == maxFields; c.Cut {
		return
	}
	switch kind := v.Kind(); {
	case (kind == payload.List || kind == payload.Object) && v.Len() == 0:
		c.Fields = append(c.Fields, Field{Name: name, Text: "(empty)"})
	case kind == payload.List || kind == payload.Object:
		index := 0
		for child := range v.Children() {
			step := strconv.Itoa(index)
			if index++; c.isPack {
				step = pathEscaper.Replace(child.Key()) // a full name differs from others at its end
			} else if kind == payload.Object {
				step = pathEscaper.Replace(shorten(child.Key()))
			}
			if c.add(strings.TrimPrefix(name+"."+step, "."), child); c.Cut {
				return
			}
		}
	case kind == payload.Other:
		c.Fields = append(c.Fields, Field{Name: name, Text: "(not text)"})
	default:
		f := Field{Name: name, Text: shorten(v.View())}
		f.Number, f.IsNumber = v.Float()
		c.Fields = append(c.Fields, f)
	}
}

func shorten(text string) string {
	if utf8.RuneCountInString(text) <= maxFieldText {
		return strings.Clone(text)
	}
	return fmt.Sprintf("%.*s…", maxFieldText, text)
}

// IsEmpty reports whether there is no payload.
func (c *Content) IsEmpty() bool { return len(c.Raw) == 0 }

func (c *Content) at(dotted string) payload.Value {
	path, err := payload.ParsePath(dotted)
	if err != nil {
		return payload.Value{}
	}
	return c.doc.Get(path)
}

// Has reports whether there is a value at a dotted path.
func (c *Content) Has(dotted string) bool { return c.at(dotted).Kind() != payload.Missing }

func (c *Content) field(name string) (Field, bool) {
	if at := slices.IndexFunc(c.Fields, func(f Field) bool { return f.Name == name }); at >= 0 {
		return c.Fields[at], true
	}
	return Field{}, false
}

// Telling returns the fields with those first that are the point of the device.
func (c *Content) Telling() []Field {
	isUpkeep := func(f Field) bool { return upkeep.MatchString(f.Name) }
	return slices.Concat(
		slices.DeleteFunc(slices.Clone(c.Fields), isUpkeep),
		slices.DeleteFunc(slices.Clone(c.Fields), func(f Field) bool { return !isUpkeep(f) }),
	)
}

var upkeep = regexp.MustCompile(`(?i)^(batt|battery|battery_low|linkquality|rssi|voltage|last_seen|update\..*)$`)

// MainNumber returns the most telling measurement.
func (c *Content) MainNumber() (Field, bool) {
	for _, f := range c.Telling() {
		if f.IsMeasurement() {
			return f, true
		}
	}
	return Field{}, false
}

// IsMeasurement reports whether f is a number, and looks like neither a time nor an id.
func (f Field) IsMeasurement() bool { return f.IsNumber && math.Abs(f.Number) < 1e9 && f.Name != "id" }

// Point is a place on Earth, in degrees.
type Point struct{ Lat, Lon float64 }

// Position returns the place in two fields.
func (c *Content) Position(latField, lonField string) (Point, bool) {
	return c.scaledPosition(latField, lonField, 1)
}

// scaledPosition is Position for fields in which scale units make a degree.
func (c *Content) scaledPosition(latField, lonField string, scale float64) (Point, bool) {
	lat, hasLat := c.at(latField).Float()
	lon, hasLon := c.at(lonField).Float()
	lat, lon = lat/scale, lon/scale
	return Point{lat, lon}, hasLat && hasLon && math.Abs(lat) <= 90 && math.Abs(lon) <= 180
}
