//go:build unix

package main

import (
	"context"
	"io/fs"
	"path/filepath"
	"time"

	"github.com/mqttguard/mqttguard/internal/cli/bench"
)

// A footprint is the bytes that a broker takes with its retained messages.
type footprint struct{ written, restarted, disk float64 }

func retained(ctx context.Context, s settings, name string) ([]row, error) {
	stock := bench.Retained{Publishers: 50, Topics: 10_000}
	if s.quick {
		stock.Topics /= 10
	}
	all, err := takeTurns(ctx, s, setup{sensors: stock.Publishers, persistent: true}, func(b *broker) (footprint, error) {
		f, err := b.footprint(ctx, stock, s.duration)
		progress(name, b, "%s after writing, %s after a restart, %s on disk", megabytes(f.written), megabytes(f.restarted), megabytes(f.disk))
		return f, err
	})
	if err != nil {
		return nil, err
	}
	work := grouped(float64(stock.Publishers*stock.Topics)) + " retained messages: "
	written := all.medians(func(f footprint) float64 { return f.written })
	restarted := all.medians(func(f footprint) float64 { return f.restarted })
	disk := all.medians(func(f footprint) float64 { return f.disk })
	return []row{
		{work + "memory after writing", megabytes, written, []target{atMost("2×", 2*written[theirs])}},
		{work + "memory after a restart", megabytes, restarted, []target{atMost("2×", 2*restarted[theirs])}},
		{work + "disk", megabytes, disk, []target{atMost("3×", 3*disk[theirs])}},
	}, nil
}

// footprint lets the broker rest before each look at its memory.
func (b *broker) footprint(ctx context.Context, stock bench.Retained, rest time.Duration) (f footprint, err error) {
	if err := stock.Write(ctx, b.target); err != nil {
		return f, err
	}
	time.Sleep(rest)
	if f.written, err = b.memory(resident); err != nil {
		return f, err
	}
	b.terminate()
	if f.disk, err = sizeOf(filepath.Join(b.dir, b.data)); err != nil {
		return f, err
	}
	if err := b.launch(); err != nil {
		return f, err
	}
	if err := b.awaitLogin(ctx); err != nil {
		return f, err
	}
	time.Sleep(rest)
	if f.restarted, err = b.memory(resident); err != nil {
		return f, err
	}
	return f, stock.Verify(ctx, b.target)
}

// sizeOf returns the length of a file, or of all those in a folder.
func sizeOf(path string) (bytes float64, err error) {
	err = filepath.WalkDir(path, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		info, err := entry.Info()
		if err == nil {
			bytes += float64(info.Size())
		}
		return err
	})
	return bytes, err
}
