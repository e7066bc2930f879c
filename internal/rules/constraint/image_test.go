package constraint

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"image"
	"image/color"
	"image/draw"
	"strings"
	"testing"
)

// picture is black with a white top left quarter.
func picture(width, height int) image.Image {
	m := image.NewGray(image.Rect(0, 0, width, height))
	draw.Draw(m, image.Rect(0, 0, width/2, height/2), image.White, image.Point{}, draw.Src)
	return m
}

func encodeImage(t *testing.T, c codec, m image.Image) string {
	var b bytes.Buffer
	if err := c.encode(&b, m); err != nil {
		t.Fatal(err)
	}
	return b.String()
}

func reduced(t *testing.T, raw string) (m image.Image, format, encoded string) {
	t.Helper()
	encoded = result(compile(t, `image {"width":64}`), input(raw))
	m, format, err := image.Decode(strings.NewReader(encoded))
	if err != nil {
		t.Fatalf("%v: %.80q", err, encoded)
	}
	return m, format, encoded
}

func withSegment(jpeg string, marker byte, content string) string {
	return jpeg[:2] + string(binary.BigEndian.AppendUint16([]byte{0xff, marker}, uint16(len(content)+2))) + content + jpeg[2:]
}

func pngChunk(content string) string {
	chunk := append(binary.BigEndian.AppendUint32(nil, uint32(len(content)-4)), content...)
	return string(binary.BigEndian.AppendUint32(chunk, crc32.ChecksumIEEE([]byte(content))))
}

const pngHeaderEnd = 33

func TestImageIsScaledDownAndStripped(t *testing.T) {
	for from, want := range map[image.Point]image.Point{{640, 480}: {64, 48}, {32, 20}: {32, 20}, {1000, 2}: {64, 1}} {
		jpeg, png := encodeImage(t, jpegCodec, picture(from.X, from.Y)), encodeImage(t, pngCodec, picture(from.X, from.Y))
		for wantFormat, raw := range map[string]string{
			"jpeg": withSegment(withSegment(jpeg, 0xfe, "secret"), 0xe1, "Exif\x00\x00secret") + "secret",
			"png":  png[:pngHeaderEnd] + pngChunk("tEXtplace\x00secret") + png[pngHeaderEnd:] + "secret",
		} {
			m, format, encoded := reduced(t, raw)
			if m.Bounds().Size() != want || format != wantFormat || strings.Contains(encoded, "secret") {
				t.Errorf("%s of %v: got %s of %v, or metadata", wantFormat, from, format, m.Bounds().Size())
			}
		}
	}
}

func TestImageAveragesPixelsAndErasesInvisibleOnes(t *testing.T) {
	source := image.NewNRGBA(image.Rect(0, 0, 128, 1))
	source.SetNRGBA(0, 0, color.NRGBA{R: 200, A: 255})
	source.SetNRGBA(1, 0, color.NRGBA{R: 100, A: 255})
	source.SetNRGBA(2, 0, color.NRGBA{G: 255})
	m, _, _ := reduced(t, encodeImage(t, pngCodec, source))
	if m.At(0, 0) != (color.NRGBA{R: 150, A: 255}) || m.At(1, 0) != (color.NRGBA{}) {
		t.Errorf("got %v and %v", m.At(0, 0), m.At(1, 0))
	}
}

func TestImageIsTurnedAsExifSays(t *testing.T) {
	jpeg := encodeImage(t, jpegCodec, picture(256, 128))
	// Where the white quarter is shown, and the height at a width of 64.
	for value, want := range map[byte][3]int{
		1: {0, 0, 32}, 2: {1, 0, 32}, 3: {1, 1, 32}, 4: {0, 1, 32},
		5: {0, 0, 128}, 6: {1, 0, 128}, 7: {1, 1, 128}, 8: {0, 1, 128}, 99: {0, 0, 32},
	} {
		exif := "Exif\x00\x00" + unhex("4d4d002a 00000008 0001 0112 0003 00000001") + string([]byte{0, value, 0, 0})
		m, _, _ := reduced(t, withSegment(jpeg, 0xe1, exif))
		size := m.Bounds().Size()
		if red, _, _, _ := m.At(size.X/4+want[0]*size.X/2, size.Y/4+want[1]*size.Y/2).RGBA(); red < 0xf000 || size != image.Pt(64, want[2]) {
			t.Errorf("orientation %d: size %v, brightness %x", value, size, red)
		}
	}
}

func TestBadImagesAreWithheld(t *testing.T) {
	jpeg, png := encodeImage(t, jpegCodec, picture(640, 480)), encodeImage(t, pngCodec, picture(640, 480))
	broken, huge := "!image: "+errBrokenImage.Error(), "!image: "+errHugeImage.Error()
	examples{`image {"width":64}`: {
		{jpeg[:len(jpeg)/2], broken},
		{png[:len(png)/2], broken},
		{"\xff\xd8", broken},
		{png[:8] + pngChunk("IHDR"+unhex("00008000 00008000 0800000000")) + png[pngHeaderEnd:], huge},
		{jpeg + strings.Repeat("\xff\xda", maxScans), huge},
		{"GIF89a", "!image: the payload is neither JPEG nor PNG"},
		{"", ""},
	}}.run(t)
}
