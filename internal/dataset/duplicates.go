package dataset

import (
	"fmt"
	"hash/maphash"
	"io"
	"math/bits"
	"slices"
)

var keySeed = maphash.MakeSeed()

// hashKey only picks the rows to look at again, so no result depends on it. Tests make it collide.
var hashKey = func(key []byte) uint64 { return maphash.Bytes(keySeed, key) }

// keyHashes holds one hash for each row, in buckets small enough to be searched within the CPU's cache.
type keyHashes [256][]uint64

func (k *keyHashes) add(hash uint64) { k[hash>>56] = append(k[hash>>56], hash) }

// repeated returns the hashes that were added more than once.
func (k *keyHashes) repeated() map[uint64]bool {
	repeated := map[uint64]bool{}
	var slots []int // open addressing; 1 + an index into the bucket
	for _, bucket := range k {
		size := 2 << bits.Len(uint(len(bucket)))
		slots = slices.Grow(slots[:0], size)[:size]
		clear(slots)
		for i, hash := range bucket {
			at := int(hash) & (size - 1)
			for slots[at] != 0 && bucket[slots[at]-1] != hash {
				at = (at + 1) & (size - 1)
			}
			if slots[at] != 0 {
				repeated[hash] = true
			}
			slots[at] = i + 1
		}
	}
	return repeated
}

// sighting is the latest row with some key.
type sighting struct {
	row, line int
	split     uint64 // a digest of the lengths of the key's parts
}

// settleDuplicates reads the file again and compares the keys that share a hash.
func (t *Table) settleDuplicates(suspects map[uint64]bool, policy Duplicates) error {
	if len(suspects) == 0 {
		return nil
	}
	r, err := t.reopen()
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	t.superseded = make(bitset, t.Records/64+1)
	seen := map[string]*sighting{}
	var replaced tally
	for err = r.nextRow(); err == nil; err = r.nextRow() {
		if !suspects[hashKey(r.key)] {
			continue
		}
		now := r.sighting()
		switch before := seen[string(r.key)]; {
		case before == nil:
			seen[string(r.key)] = new(now)
		case before.split != now.split:
			return fmt.Errorf(`lines %d and %d differ, but both give the key %s once its parts are joined by "/"; change one, or reorder the --key columns`, before.line, now.line, excerpt(r.key))
		case policy != KeepLast:
			return fmt.Errorf("lines %d and %d have the duplicate key %s in %s; repeat --key to name columns that are unique together, or keep every row with --row-numbers, or only the last of each key with --on-duplicate last",
				before.line, now.line, excerpt(r.key), listNames(t.KeyColumns()))
		default:
			t.superseded.add(before.row)
			replaced.add(now.line)
			*before = now
		}
	}
	if err != io.EOF {
		return err
	}
	t.Records -= replaced.count
	t.noteRows(replaced, "the key of an earlier row; the last row of each key is kept")
	return nil
}

func (r *Reader) sighting() sighting {
	s := sighting{row: r.rows, line: r.row.line}
	for _, column := range r.table.Key {
		s.split = s.split*1031 + uint64(len(r.keyPart(column)))
	}
	return s
}

type bitset []uint64

func (b bitset) add(i int)      { b[i/64] |= 1 << (i % 64) }
func (b bitset) has(i int) bool { return i/64 < len(b) && b[i/64]&(1<<(i%64)) != 0 }
