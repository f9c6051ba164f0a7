package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/fnv"
	"os"
	"slices"
)

// bbolt's file format, version 2, from its internal/common package.
const (
	pageSize    = 4096
	pageHeader  = 16 // id (8 bytes), kind (2), count (2), overflow pages (4)
	elementSize = 16

	branchPage, leafPage, metaPage, freelistPage = 0x01, 0x02, 0x04, 0x10

	bucketElement = 0x01
	bucketHeader  = 16 // root page (8 bytes), sequence number (8)
)

var native = binary.NativeEndian

// checkPages checks a file's structure before bbolt sees it. bbolt would take an
// empty file for a new one, silently undo the last commit if its meta page is
// bad, and follow bad pointers into crashes that can't be recovered from.
func checkPages(path string) (err error) {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return err
	}
	// Slicing checks the bounds of every offset and length.
	defer func() {
		if recover() != nil {
			err = damaged(path, "a page points outside itself")
		}
	}()
	w := pageWalk{file: f}
	if err := w.all(uint64(info.Size()) / pageSize); err != nil {
		return damaged(path, err)
	}
	return nil
}

// A pageWalk finds exactly one use for each page.
type pageWalk struct {
	file *os.File
	used []bool
}

func (w *pageWalk) all(pages uint64) error {
	var root, freelist, end, newest uint64
	for id := range min(2, pages) {
		page := make([]byte, pageSize)
		if _, err := w.file.ReadAt(page, int64(id)*pageSize); err != nil {
			return err
		}
		meta, sum := page[pageHeader:], fnv.New64a()
		sum.Write(meta[:56])
		if native.Uint64(page) != id || native.Uint16(page[8:]) != metaPage || sum.Sum64() != native.Uint64(meta[56:]) {
			return fmt.Errorf("page %d fails its checksum", id)
		}
		if commit := native.Uint64(meta[48:]); commit >= newest {
			root, freelist, end, newest = native.Uint64(meta[16:]), native.Uint64(meta[32:]), native.Uint64(meta[40:]), commit
		}
	}
	if pages < max(2, end) {
		return errors.New("it has been cut short")
	}
	w.used = make([]bool, end)
	w.used[0], w.used[1] = true, true
	if err := w.freelist(freelist); err != nil {
		return err
	}
	if err := w.tree(root, nil); err != nil {
		return err
	}
	if id := slices.Index(w.used, false); id >= 0 {
		return fmt.Errorf("page %d is lost", id)
	}
	return nil
}

func (w *pageWalk) use(id uint64) error {
	if id >= uint64(len(w.used)) || w.used[id] {
		return fmt.Errorf("page %d is out of place", id)
	}
	w.used[id] = true
	return nil
}

// read returns a page with its overflow.
func (w *pageWalk) read(id uint64) ([]byte, error) {
	var header [pageHeader]byte
	if _, err := w.file.ReadAt(header[:], int64(id)*pageSize); err != nil || native.Uint64(header[:]) != id {
		return nil, errors.Join(fmt.Errorf("page %d is unreadable", id), err)
	}
	pages := 1 + uint64(native.Uint32(header[12:]))
	for i := range pages {
		if err := w.use(id + i); err != nil {
			return nil, err
		}
	}
	page := make([]byte, pages*pageSize)
	_, err := w.file.ReadAt(page, int64(id)*pageSize)
	return page, err
}

func (w *pageWalk) freelist(id uint64) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	if native.Uint16(page[8:]) != freelistPage {
		return fmt.Errorf("page %d is not the list of free pages", id)
	}
	count, ids := uint64(native.Uint16(page[10:])), page[pageHeader:]
	if count == 0xffff {
		count, ids = native.Uint64(ids), ids[8:]
	}
	for i := range count {
		if err := w.use(native.Uint64(ids[8*i:])); err != nil {
			return err
		}
	}
	return nil
}

// tree walks down from a page. first is the key that its parent has for it.
func (w *pageWalk) tree(id uint64, first []byte) error {
	page, err := w.read(id)
	if err != nil {
		return err
	}
	return w.elements(page, first)
}

func (w *pageWalk) elements(page, first []byte) error {
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != leafPage && (kind != branchPage || count == 0) {
		return errors.New("a page is of the wrong kind")
	}
	for i := range count {
		e := page[pageHeader+i*elementSize:]
		var key []byte
		var err error
		if kind == branchPage { // offset, key's length, child
			key = e[native.Uint32(e):][:native.Uint32(e[4:])]
			err = w.tree(native.Uint64(e[8:]), key)
		} else { // flags, offset, key's length, value's length
			data := e[native.Uint32(e[4:]):]
			key = data[:native.Uint32(e[8:])]
			value := data[len(key):][:native.Uint32(e[12:])]
			if native.Uint32(e)&bucketElement != 0 {
				err = w.bucket(slices.Clip(value))
			}
		}
		if err != nil {
			return err
		}
		if i == 0 && first != nil && !bytes.Equal(key, first) {
			return errors.New("its index is wrong")
		}
	}
	return nil
}

func (w *pageWalk) bucket(value []byte) error {
	if root := native.Uint64(value); root != 0 {
		return w.tree(root, nil)
	}
	return w.elements(value[bucketHeader:], nil)
}
