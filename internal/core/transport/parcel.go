package transport

import (
	"math/bits"
	"sync"
)

// Parcel is memory that serves again once all its holders have let go of it. Bulk data
// goes in parcels because fresh memory costs page faults, which are half of a transfer.
// All its holders belong to one state machine.
type Parcel struct {
	Bytes   []byte
	holders int
}

// spareParcels has a pool for each power of two, up to the size of a few batches.
var spareParcels [20]sync.Pool

// NewParcel returns an empty one with room for so many bytes, which the caller holds.
func NewParcel(size int) *Parcel {
	if class := bits.Len(uint(size)); class < len(spareParcels) {
		if p, ok := spareParcels[class].Get().(*Parcel); ok && cap(p.Bytes) >= size {
			p.Bytes, p.holders = p.Bytes[:0], 1
			return p
		}
		size = min(size+size/8, 1<<class-1) // so that the next of about this size fits too
	}
	return &Parcel{Bytes: make([]byte, 0, size), holders: 1}
}

// CopyOf returns a new parcel with these bytes.
func CopyOf(data []byte) *Parcel {
	p := NewParcel(len(data))
	p.Bytes = append(p.Bytes, data...)
	return p
}

func (p *Parcel) hold() {
	if p != nil {
		p.holders++
	}
}

// Release lets go of it. One that is never released is left to the collector.
func (p *Parcel) Release() {
	if p == nil {
		return
	}
	if p.holders--; p.holders == 0 && bits.Len(uint(cap(p.Bytes))) < len(spareParcels) {
		spareParcels[bits.Len(uint(cap(p.Bytes)))].Put(p)
	}
}
