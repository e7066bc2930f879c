package constraint

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"image"
	"image/draw"
	"image/jpeg"
	"image/png"
	"io"
	"sync"
)

const (
	maxPixels   = 1 << 25 // an 8K frame fits
	maxSide     = 1 << 16
	maxScans    = 256 // each scan of a progressive JPEG is a pass over all pixels
	jpegQuality = 80
)

var (
	errNotImage    = errors.New("the payload is neither JPEG nor PNG")
	errBrokenImage = errors.New("the image is damaged or cut off")
	errHugeImage   = fmt.Errorf("the image has more than %d pixels, %d on a side, or %d scans", maxPixels, maxSide, maxScans)
)

// decoding bounds how many images are in memory at full size.
var decoding = make(chan struct{}, 2)

// ownerLocks let one image of an owner be scaled at a time, so that her camera
// cannot hold up everyone's. A hash of her name picks the lock.
var ownerLocks [256]sync.Mutex

func lockOf(owner string) *sync.Mutex {
	return &ownerLocks[maphash.String(hashSeed, owner)%uint64(len(ownerLocks))]
}

type codec struct {
	config func(io.Reader) (image.Config, error)
	decode func(io.Reader) (image.Image, error)
	encode func(io.Writer, image.Image) error
}

var (
	pngCodec  = codec{png.DecodeConfig, png.Decode, png.Encode}
	jpegCodec = codec{jpeg.DecodeConfig, jpeg.Decode, func(w io.Writer, m image.Image) error {
		return jpeg.Encode(w, m, &jpeg.Options{Quality: jpegQuality})
	}}
)

// newImage always encodes the pixels anew, also those of an image that is small
// enough: that is what leaves metadata, thumbnails and trailing data behind.
func newImage(p *params) action {
	width := p.whole("width", 1, 8192)
	return func(w *work) error {
		raw, err := w.payload()
		if err != nil {
			return err
		}
		lock := lockOf(w.in.Owner)
		lock.Lock()
		defer lock.Unlock()
		switch {
		case bytes.HasPrefix(raw, []byte("\x89PNG")):
			raw, err = pngCodec.reduce(raw, width, upright)
		case !bytes.HasPrefix(raw, []byte("\xff\xd8")):
			err = errNotImage
		case bytes.Count(raw, []byte("\xff\xda")) > maxScans:
			err = errHugeImage
		default:
			raw, err = jpegCodec.reduce(withHuffmanTables(raw), width, jpegOrientation(raw))
		}
		if err == nil {
			w.replace(raw)
		}
		return err
	}
}

func (c codec) reduce(raw []byte, width int, o orientation) ([]byte, error) {
	config, err := c.config(bytes.NewReader(raw))
	if err != nil || config.Width < 1 || config.Height < 1 {
		return nil, errBrokenImage
	}
	if max(config.Width, config.Height) > maxSide || int64(config.Width)*int64(config.Height) > maxPixels {
		return nil, errHugeImage
	}
	decoding <- struct{}{}
	defer func() { <-decoding }()
	source, err := c.decode(bytes.NewReader(raw))
	if err != nil {
		return nil, errBrokenImage
	}
	shown := o.size(source.Bounds().Size())
	if shown.X > width {
		shown = image.Pt(width, max(1, (shown.Y*width+shown.X/2)/shown.X))
	}
	var out bytes.Buffer
	if c.encode(&out, o.apply(shrink(source, o.size(shown)))) != nil {
		return nil, errBrokenImage
	}
	return out.Bytes(), nil
}

// shrink makes each pixel the mean of those that it covers. It works row by
// row, where the scalers of x/image take 32 bytes for each source row and target
// column. Premultiplied alpha erases whatever transparent pixels hide.
func shrink(source image.Image, size image.Point) *image.RGBA {
	from := source.Bounds()
	target := image.NewRGBA(image.Rectangle{Max: size})
	row := image.NewRGBA(image.Rect(0, 0, from.Dx(), 1))
	sums := make([]uint64, len(row.Pix))
	for y := range size.Y {
		top, bottom := share(y, size.Y, from.Dy())
		clear(sums)
		for line := top; line < bottom; line++ {
			draw.Draw(row, row.Rect, source, from.Min.Add(image.Pt(0, line)), draw.Src)
			for i, channel := range row.Pix {
				sums[i] += uint64(channel)
			}
		}
		for i := range 4 * size.X {
			left, right := share(i/4, size.X, from.Dx())
			var sum uint64
			for column := left; column < right; column++ {
				sum += sums[4*column+i%4]
			}
			area := uint64((right - left) * (bottom - top))
			target.Pix[y*target.Stride+i] = uint8((sum + area/2) / area)
		}
	}
	return target
}

// share returns the range that part i of parts takes of total.
func share(i, parts, total int) (start, end int) {
	return int(int64(i) * int64(total) / int64(parts)), int(int64(i+1) * int64(total) / int64(parts))
}
