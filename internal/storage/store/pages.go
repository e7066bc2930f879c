package store

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math"
	"slices"
)

// bbolt trusts each offset in a file that it has mapped into memory, so damage
// can make it fault, loop or allocate without end. This file follows the same
// offsets first, with bounds checks. The layout is version 2 of bbolt's format.
const (
	pageHeaderSize   = 16 // id 8, kind 2, count 2, further pages 4
	elementSize      = 16 // branch: offset 4, key size 4, child 8; leaf: flags 4, offset 4, key size 4, value size 4
	bucketHeaderSize = 16 // root page 8, sequence 8
	metaSize         = pageHeaderSize + 64

	branchPage   = 0x01
	leafPage     = 0x02
	metaPage     = 0x04
	freelistPage = 0x10
	bucketFlag   = 0x01
	boltMagic    = 0xED0CDAED

	maxDepth = 64 // of pages and buckets; far beyond any real file
)

var (
	native = binary.NativeEndian

	errCutShort = errors.New("it is cut short")
	errHeader   = errors.New("its header is unreadable")
)

// meta is what one of the two first pages says about a state of the file.
type meta struct {
	pageSize, root, freelist, pages, transaction uint64
	whole                                        bool // its checksum fits
}

func parseMeta(page []byte) (meta, error) {
	if len(page) < metaSize || native.Uint16(page[8:]) != metaPage || native.Uint32(page[16:]) != boltMagic {
		return meta{}, errHeader
	}
	sum := fnv.New64a()
	_, _ = sum.Write(page[pageHeaderSize : metaSize-8])
	m := meta{
		pageSize: uint64(native.Uint32(page[24:])), root: native.Uint64(page[32:]), freelist: native.Uint64(page[48:]),
		pages: native.Uint64(page[56:]), transaction: native.Uint64(page[64:]), whole: native.Uint64(page[72:]) == sum.Sum64(),
	}
	if m.pageSize < 512 || m.pageSize > 1<<24 {
		return meta{}, errHeader
	}
	return m, nil
}

// newestMeta returns the state that bbolt will open. One meta page may fail its
// checksum, as after a power cut. One that is wiped may have been the newer, and
// the other would silently bring back an earlier state.
func newestMeta(file io.ReaderAt) (newest meta, err error) {
	page, offset := make([]byte, metaSize), uint64(0)
	for range 2 {
		if _, err := file.ReadAt(page, int64(offset)); err != nil { //nolint:gosec // at most 1<<24
			return meta{}, readError(err)
		}
		m, err := parseMeta(page)
		if err != nil {
			return meta{}, err
		}
		if m.whole && (!newest.whole || m.transaction > newest.transaction) {
			newest = m
		}
		offset = m.pageSize
	}
	if !newest.whole {
		return meta{}, errHeader
	}
	return newest, nil
}

func readError(err error) error {
	if errors.Is(err, io.EOF) {
		return errCutShort
	}
	return err
}

// pageWalk visits the pages of one state of a file.
type pageWalk struct {
	file io.ReaderAt
	meta
	used    []bool
	buffers [maxDepth][]byte
}

// usedPages says of each page whether it holds anything, or why the file is unsafe to open.
func usedPages(file io.ReaderAt, size int64, m meta) ([]bool, error) {
	if m.pages < 2 || m.pages > uint64(size)/m.pageSize { //nolint:gosec // a size is not negative
		return nil, errCutShort
	}
	w := &pageWalk{file: file, meta: m, used: make([]bool, m.pages)}
	w.used[0], w.used[1] = true, true
	if err := w.tree(m.root, 0); err != nil {
		return nil, err
	}
	return w.used, w.checkFreelist()
}

func badPage(id uint64) error { return fmt.Errorf("page %d is unreadable", id) }

// read returns a page with those that continue it. Each can be read once.
func (w *pageWalk) read(id uint64, depth int) ([]byte, error) {
	if id >= w.pages || depth >= maxDepth {
		return nil, badPage(id)
	}
	page, err := w.readPages(id, 1, depth)
	if err != nil {
		return nil, err
	}
	count := 1 + uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != id || count > w.pages-id || count*w.pageSize > math.MaxInt32 || slices.Contains(w.used[id:id+count], true) {
		return nil, badPage(id)
	}
	for i := range count {
		w.used[id+i] = true
	}
	if count == 1 {
		return page, nil
	}
	return w.readPages(id, count, depth)
}

func (w *pageWalk) readPages(id, count uint64, depth int) ([]byte, error) {
	if uint64(len(w.buffers[depth])) < count*w.pageSize {
		w.buffers[depth] = make([]byte, count*w.pageSize)
	}
	pages := w.buffers[depth][:count*w.pageSize]
	_, err := w.file.ReadAt(pages, int64(id*w.pageSize)) //nolint:gosec // within the file
	return pages, readError(err)
}

func (w *pageWalk) tree(id uint64, depth int) error {
	page, err := w.read(id, depth)
	if err != nil {
		return err
	}
	return w.elements(id, page, depth)
}

// elements checks a branch or a leaf, and all below it.
func (w *pageWalk) elements(id uint64, page []byte, depth int) error {
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) || pageHeaderSize+count*elementSize > len(page) {
		return badPage(id)
	}
	next := uint64(pageHeaderSize + count*elementSize) //nolint:gosec // keys and values follow without gaps
	for i := range count {
		at := pageHeaderSize + i*elementSize
		field := func(n int) uint64 { return uint64(native.Uint32(page[at+4*n:])) }
		offset, keySize, valueSize := field(1), field(2), field(3)
		if kind == branchPage {
			offset, keySize, valueSize = field(0), field(1), 0
		}
		end := next + keySize + valueSize
		if uint64(at)+offset != next || keySize == 0 || end > uint64(len(page)) { //nolint:gosec // at is positive
			return badPage(id)
		}
		var err error
		if kind == branchPage {
			err = w.tree(native.Uint64(page[at+8:]), depth+1)
		} else if field(0)&bucketFlag != 0 {
			err = w.bucket(id, page[end-valueSize:end], depth+1)
		}
		if err != nil {
			return err
		}
		next = end
	}
	return nil
}

// bucket checks a bucket, which has a root page or holds one small leaf itself.
func (w *pageWalk) bucket(id uint64, value []byte, depth int) error {
	if len(value) < bucketHeaderSize || depth >= maxDepth {
		return badPage(id)
	}
	root, leaf := native.Uint64(value), value[bucketHeaderSize:]
	if root != 0 {
		return w.tree(root, depth)
	}
	// Such a leaf has no page id. If it had one, the next write would free that page.
	if len(leaf) < pageHeaderSize || native.Uint64(leaf) != 0 || native.Uint16(leaf[8:]) != leafPage {
		return badPage(id)
	}
	return w.elements(id, leaf, depth)
}

func (w *pageWalk) checkFreelist() error {
	if w.freelist == math.MaxUint64 { // none is stored
		return nil
	}
	page, err := w.read(w.freelist, 0)
	if err != nil {
		return err
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHeaderSize:]
	if count == math.MaxUint16 { // the real count comes first
		count, ids = native.Uint64(ids), ids[8:]
	}
	if native.Uint16(page[8:]) != freelistPage || count > uint64(len(ids))/8 {
		return badPage(w.freelist)
	}
	for i := range count {
		if id := native.Uint64(ids[8*i:]); id >= w.pages || w.used[id] {
			return badPage(w.freelist)
		}
	}
	return nil
}
