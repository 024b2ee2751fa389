package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/fnv"
	"io/fs"
	"os"
	"slices"
)

// bbolt trusts its file: given a bad page it may loop or panic, and given a bad
// header it silently falls back by one commit. So the file is walked with plain
// reads. These are the sizes and flags of bbolt's file format, version 2.
const (
	pageSize      = 4096
	pageHeaderLen = 16 // id 8, flags 2, count 2, further pages 4
	elementLen    = 16
	bucketRefLen  = 16 // root page 8, sequence 8
	branchPage    = 1
	leafPage      = 2
	bucketElement = 1
	headerPages   = 2
	maxDepth      = 32 // far above any real tree
)

var native = binary.NativeEndian

// header is what one of bbolt's two meta pages says.
type header struct{ root, pages, txid uint64 }

// element is an entry of a page: child is set in a branch, flags and value in a leaf.
type element struct {
	key, value []byte
	flags      uint32
	child      uint64
}

type boltWalker struct {
	file    *os.File
	seen    []bool
	buffers [maxDepth][]byte
	lastKey []byte
	each    func(key, value []byte) error
}

// walkBolt shows each the entries of the database at path, in order of key.
func walkBolt(path string, each func(key, value []byte) error) error {
	file, err := os.Open(path)
	if errors.Is(err, fs.ErrNotExist) {
		return damaged("%s is missing", dbName)
	}
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	head, err := newestHeader(file)
	if err != nil {
		return err
	}
	v := boltWalker{file: file, seen: make([]bool, head.pages), each: each}
	return v.walkRoot(head.root)
}

// newestHeader insists on both headers. Each lies within one sector, so a crash
// cannot tear it, and a bad one may have been the newer.
func newestHeader(file *os.File) (header, error) {
	info, err := file.Stat()
	if err != nil {
		return header{}, err
	}
	pages := uint64(info.Size()) / pageSize
	if pages < headerPages {
		return header{}, damaged("%s is cut short at %d bytes", dbName, info.Size())
	}
	var newest header
	for id := range int64(headerPages) {
		var page [pageHeaderLen + 64]byte
		if _, err := file.ReadAt(page[:], id*pageSize); err != nil {
			return header{}, err
		}
		body, sum := page[pageHeaderLen:], fnv.New64a()
		_, _ = sum.Write(body[:56])
		h := header{native.Uint64(body[16:]), native.Uint64(body[40:]), native.Uint64(body[48:])}
		if sum.Sum64() != native.Uint64(body[56:]) || native.Uint32(body[8:]) != pageSize {
			return header{}, damaged("%s has a bad header", dbName)
		}
		if h.txid >= newest.txid {
			newest = h
		}
	}
	if newest.pages > pages {
		return header{}, damaged("%s is cut short at %d bytes", dbName, info.Size())
	}
	return newest, nil
}

func badPage(id uint64) error { return damaged("page %d of %s is malformed", id, dbName) }

// walkRoot follows the one bucket, which is inlined in the root page while small.
func (v *boltWalker) walkRoot(id uint64) error {
	page, err := v.read(id, 0)
	if err != nil {
		return err
	}
	list, ok := elements(page)
	if !ok || len(list) != 1 || list[0].flags != bucketElement ||
		string(list[0].key) != bucketName || len(list[0].value) < bucketRefLen {
		return badPage(id)
	}
	page = list[0].value[bucketRefLen:]
	if root := native.Uint64(list[0].value); root != 0 {
		id = root
		if page, err = v.read(id, 1); err != nil {
			return err
		}
	}
	return v.walk(id, page, nil, 1)
}

// walk checks a page and all below it. Its parent sends keys from first
// onwards to it, so first must lie between the keys seen so far and its own.
func (v *boltWalker) walk(id uint64, page, first []byte, depth int) error {
	list, ok := elements(page)
	if !ok || depth > 1 && (bytes.Compare(first, v.lastKey) <= 0 || bytes.Compare(first, list[0].key) > 0) {
		return badPage(id)
	}
	for _, e := range list {
		if e.child == 0 {
			if e.flags != 0 || bytes.Compare(e.key, v.lastKey) <= 0 {
				return badPage(id)
			}
			v.lastKey = append(v.lastKey[:0], e.key...)
			if err := v.each(e.key, e.value); err != nil {
				return err
			}
			continue
		}
		child, err := v.read(e.child, depth+1)
		if err != nil {
			return err
		}
		if err := v.walk(e.child, child, e.key, depth+1); err != nil {
			return err
		}
	}
	return nil
}

// read returns a page with its continuation, valid until the next read at depth.
func (v *boltWalker) read(id uint64, depth int) ([]byte, error) {
	if id < headerPages || id >= uint64(len(v.seen)) || depth >= maxDepth {
		return nil, badPage(id)
	}
	page := slices.Grow(v.buffers[depth][:0], pageSize)[:pageSize]
	if _, err := v.file.ReadAt(page, int64(id)*pageSize); err != nil {
		return nil, err
	}
	more := uint64(native.Uint32(page[12:]))
	if native.Uint64(page) != id || id+more >= uint64(len(v.seen)) {
		return nil, badPage(id)
	}
	for i := id; i <= id+more; i++ {
		if v.seen[i] {
			return nil, badPage(id)
		}
		v.seen[i] = true
	}
	page = slices.Grow(page, int(more)*pageSize)[:(1+more)*pageSize]
	v.buffers[depth] = page
	_, err := v.file.ReadAt(page[pageSize:], int64(id+1)*pageSize)
	return page, err
}

// elements parses a branch or leaf that has at least one entry, all within page.
func elements(page []byte) ([]element, bool) {
	if len(page) < pageHeaderLen {
		return nil, false
	}
	kind, count := native.Uint16(page[8:]), int(native.Uint16(page[10:]))
	if kind != branchPage && kind != leafPage || count == 0 || pageHeaderLen+count*elementLen > len(page) {
		return nil, false
	}
	list := make([]element, count)
	for i := range list {
		at, e := page[pageHeaderLen+i*elementLen:], &list[i]
		word := func(n int) uint64 { return uint64(native.Uint32(at[4*n:])) }
		var start, keySize, valueSize uint64
		if kind == branchPage {
			start, keySize, e.child = word(0), word(1), native.Uint64(at[8:])
		} else {
			e.flags, start, keySize, valueSize = native.Uint32(at), word(1), word(2), word(3)
		}
		if start+keySize+valueSize > uint64(len(at)) || kind == branchPage && e.child == 0 {
			return nil, false
		}
		e.key, e.value = at[start:][:keySize], at[start+keySize:][:valueSize]
	}
	return list, true
}
