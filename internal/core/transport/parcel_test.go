package transport

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestAParcelServesAgainOnlyAfterItsLastHolder(t *testing.T) {
	var ps Parcels
	p := ps.Copy([]byte("first"))
	p.hold()
	p.Release()
	assert.NotSame(t, p, ps.Copy([]byte("other")))
	assert.Equal(t, "first", string(p.Bytes))
	p.Release()
	assert.Same(t, p, ps.Copy([]byte("next")))
	assert.Equal(t, "next", string(p.Bytes))
}

func TestSpareParcelsAreBounded(t *testing.T) {
	var ps Parcels
	var all []*Parcel
	for range 100 {
		all = append(all, ps.New(200<<10))
	}
	for _, p := range all {
		p.Release()
	}
	assert.InDelta(t, maxSpareBytes-150<<10, ps.bytes, 150<<10)
}
