package constraint

import (
	"bytes"
	"encoding/binary"
	"image"
	"iter"
)

// An orientation says how stored pixels are turned for display. Phones note it
// in Exif, so stripping that without turning the pixels lays a photo on its side.
type orientation struct{ transposed, flipX, flipY bool }

var upright orientation

// exifOrientations is indexed by the value of the Exif tag.
var exifOrientations = [...]orientation{
	2: {flipX: true},
	3: {flipX: true, flipY: true},
	4: {flipY: true},
	5: {transposed: true},
	6: {transposed: true, flipX: true},
	7: {transposed: true, flipX: true, flipY: true},
	8: {transposed: true, flipY: true},
}

// size converts between the stored and the displayed size, either way.
func (o orientation) size(p image.Point) image.Point {
	if o.transposed {
		return image.Pt(p.Y, p.X)
	}
	return p
}

func (o orientation) apply(stored *image.RGBA) *image.RGBA {
	if o == upright {
		return stored
	}
	size := o.size(stored.Rect.Size())
	shown := image.NewRGBA(image.Rectangle{Max: size})
	for y := range size.Y {
		for x := range size.X {
			from := image.Pt(x, y)
			if o.flipX {
				from.X = size.X - 1 - x
			}
			if o.flipY {
				from.Y = size.Y - 1 - y
			}
			from = o.size(from)
			shown.SetRGBA(x, y, stored.RGBAAt(from.X, from.Y))
		}
	}
	return shown
}

// jpegSegments yields the segments at the start of a JPEG, each with its marker and length.
func jpegSegments(raw []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for rest := raw[2:]; len(rest) >= 4 && rest[0] == 0xff; {
			end := 2 + int(binary.BigEndian.Uint16(rest[2:]))
			if end < 4 || end > len(rest) || !yield(rest[:end]) {
				return
			}
			rest = rest[end:]
		}
	}
}

// jpegOrientation looks for Exif in a JPEG.
func jpegOrientation(raw []byte) orientation {
	const app1 = 0xe1
	for segment := range jpegSegments(raw) {
		if tiff, ok := bytes.CutPrefix(segment[4:], []byte("Exif\x00\x00")); ok && segment[1] == app1 {
			return tiffOrientation(tiff)
		}
	}
	return upright
}

// tiffOrientation reads the tag from the first directory of a TIFF structure.
func tiffOrientation(tiff []byte) orientation {
	const headerSize, entrySize, orientationTag = 8, 12, 0x0112
	if len(tiff) < headerSize {
		return upright
	}
	var order binary.ByteOrder = binary.BigEndian
	if tiff[0] == 'I' {
		order = binary.LittleEndian
	}
	offset := order.Uint32(tiff[4:])
	if int64(offset)+2 > int64(len(tiff)) {
		return upright
	}
	entries := tiff[offset+2:]
	for range min(int(order.Uint16(tiff[offset:])), len(entries)/entrySize) {
		if value := int(order.Uint16(entries[8:])); order.Uint16(entries) == orientationTag && value < len(exifOrientations) {
			return exifOrientations[value]
		}
		entries = entries[entrySize:]
	}
	return upright
}
