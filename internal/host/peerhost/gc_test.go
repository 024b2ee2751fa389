package peerhost

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestGarbageIsATenthOfTheHeapOrEightMegabytes(t *testing.T) {
	for live, percent := range map[uint64]int{0: 200, 8 << 20: 100, 40 << 20: 20, 80 << 20: 10, 4 << 30: 10} {
		assert.Equal(t, percent, gcPercent(live), "with %d bytes live", live)
	}
}
