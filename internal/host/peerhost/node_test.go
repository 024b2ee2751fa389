package peerhost

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"github.com/ringdht/ringdht/internal/core/transport"
)

type still struct{ transport.Machine }

func (still) Advance(transport.Time) transport.Time { return transport.Never }

func TestOnlyALargeFallInRecordsGivesMemoryBack(t *testing.T) {
	var held int64
	var at []int64
	s := shrinking{Machine: still{}, held: func() int64 { return held << 20 }, shrunk: func() { at = append(at, held) }}
	for _, held = range []int64{0, 5, 0, 200, 190, 400, 200, 200, 185, 175, 0, 0} {
		s.Advance(0)
	}
	assert.Equal(t, []int64{200, 175, 0}, at)
}

func TestEntryPatience(t *testing.T) {
	const ms = time.Millisecond
	assert.Equal(t, 300*ms, entryPatience(ms, ms, 2*time.Second), "while a repair may be under way")
	assert.Equal(t, 800*ms, entryPatience(80*ms, 0, 0), "with a distant server")
	assert.Equal(t, 1000*ms, entryPatience(ms, 500*ms, 0), "after a slow answer")
	assert.Equal(t, 4*time.Second, entryPatience(ms, 0, 7*time.Second), "once a repair would be over")
}
