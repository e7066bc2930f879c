package constraint

import (
	"bytes"
	"image"
	"image/jpeg"
	"slices"
	"sync"
)

// withHuffmanTables puts the standard tables at the start of a JPEG. Frames of
// motion JPEG, as webcams send them, leave these out. An image's own tables come
// later, and replace them.
func withHuffmanTables(raw []byte) []byte {
	return slices.Concat(raw[:2], standardTables(), raw[2:])
}

// standardTables returns a segment with the tables of the JPEG standard's Annex K.
// Package jpeg writes these into every colour image.
var standardTables = sync.OnceValue(func() []byte {
	const defineHuffmanTables = 0xc4
	var sample bytes.Buffer
	_ = jpeg.Encode(&sample, image.NewRGBA(image.Rect(0, 0, 1, 1)), nil) // a buffer does not fail
	for segment := range jpegSegments(sample.Bytes()) {
		if segment[1] == defineHuffmanTables {
			return segment
		}
	}
	return nil
})
