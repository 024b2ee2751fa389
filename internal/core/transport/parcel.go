package transport

import (
	"math/bits"
	"slices"
)

// Parcel is memory that serves again once all its holders have let go of it. Bulk data
// goes in parcels because fresh memory costs page faults, which are half of a transfer.
type Parcel struct {
	Bytes   []byte
	holders int
	// home is nil for one that serves only once.
	home *Parcels
}

// Parcels makes parcels, and keeps the spare ones until the endpoint's next sweep.
type Parcels struct {
	// spare has a list for each power of two, up to the size of a few batches.
	spare [20][]*Parcel
	bytes int
}

// maxSpareBytes is about what a transfer has on its way.
const maxSpareBytes = 8 << 20

// New returns an empty parcel with room for so many bytes, which the caller holds.
func (ps *Parcels) New(size int) *Parcel {
	if class := bits.Len(uint(size)); class < len(ps.spare) {
		if last := len(ps.spare[class]) - 1; last >= 0 {
			p := ps.spare[class][last]
			ps.spare[class], ps.bytes = slices.Delete(ps.spare[class], last, last+1), ps.bytes-p.weight()
			if cap(p.Bytes) >= size {
				p.Bytes, p.holders = p.Bytes[:0], 1
				return p
			}
		}
		size = min(size+size/8, 1<<class-1) // so that the next of about this size fits too
	}
	return &Parcel{Bytes: make([]byte, 0, size), holders: 1, home: ps}
}

// Copy returns a new parcel with these bytes.
func (ps *Parcels) Copy(data []byte) *Parcel {
	p := ps.New(len(data))
	p.Bytes = append(p.Bytes, data...)
	return p
}

func (p *Parcel) weight() int { return cap(p.Bytes) + pieceOverhead }

func (p *Parcel) hold() {
	if p != nil {
		p.holders++
	}
}

// Release lets go of it. One that is never released is left to the collector.
func (p *Parcel) Release() {
	if p == nil || p.home == nil {
		return
	}
	ps, class := p.home, bits.Len(uint(cap(p.Bytes)))
	p.holders--
	if p.holders == 0 && class < len(ps.spare) && ps.bytes+p.weight() <= maxSpareBytes {
		ps.spare[class], ps.bytes = append(ps.spare[class], p), ps.bytes+p.weight()
	}
}
