package constraint

import (
	"image"
	"io"
	"sync"
	"testing"
	"time"
)

func TestOneOwnersImagesHoldUpNoOneElses(t *testing.T) {
	// Eve's images, which are longer than a signature, decode until the test ends.
	const signature = "\x89PNG"
	started, release, original := make(chan struct{}, 8), make(chan struct{}), pngCodec
	pngCodec.config = func(io.Reader) (image.Config, error) { return image.Config{Width: 1, Height: 1}, nil }
	pngCodec.decode = func(r io.Reader) (image.Image, error) {
		if raw, _ := io.ReadAll(r); len(raw) > len(signature) {
			started <- struct{}{}
			<-release
		}
		return image.NewRGBA(image.Rect(0, 0, 1, 1)), nil
	}
	var running sync.WaitGroup
	defer func() { close(release); running.Wait(); pngCodec = original }()

	c, done := compile(t, `image {"width":1}`), make(chan error, cap(started)+1)
	scale := func(owner, raw string) {
		in := input(raw)
		in.Owner = owner
		running.Go(func() { _, err := c.Apply(in); done <- err })
	}
	for range cap(started) {
		scale("eve", signature+"slow")
	}
	<-started
	other := "alice"
	for lockOf(other) == lockOf("eve") {
		other += "'"
	}
	scale(other, signature)
	select {
	case err := <-done:
		if err != nil || len(started) > 0 {
			t.Errorf("%v, with %d more of eve's images under way", err, len(started))
		}
	case <-time.After(30 * time.Second):
		t.Error("the image waits for eve's")
	}
}
