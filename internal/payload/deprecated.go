package payload

import "slices"

// A program reaches the names in this file through packages eval and constraint.
// They were released, and keep working.

// A Format is the number of a [Layout]. A pattern has that of Text.
type Format uint8

var layoutsByNumber = [...]Layout{Auto, JSON, CBOR, Text, Binary, SenML, Discovery}

func (f Format) String() string { return f.layout().String() }

func (f Format) layout() Layout {
	if int(f) >= len(layoutsByNumber) {
		return Binary
	}
	return layoutsByNumber[f]
}

// Number returns the layout as a Format.
func (f Layout) Number() Format {
	if f.IsPattern() {
		f = Text
	}
	return Format(slices.Index(layoutsByNumber[:], f))
}

// Reset is ResetAs with a layout's number.
func (d *Doc) Reset(raw []byte, format Format) { d.ResetAs(raw, format.layout()) }

// Stated returns the number of the Layout.
func (d *Doc) Stated() Format { return d.stated.Number() }

// Format returns the number of the Encoding.
func (d *Doc) Format() Format { return d.Encoding().Number() }
