package backoff

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
)

func TestTheDelayDoublesUpToItsLimit(t *testing.T) {
	var b Backoff
	assert.False(t, b.Waiting(0))
	for _, want := range []time.Duration{2, 4, 8, 10, 10} {
		b.Fail(100, 2, 10)
		assert.True(t, b.Waiting(100+want-1))
		assert.False(t, b.Waiting(100+want))
	}
	b.RetryAt(0)
	assert.False(t, b.Waiting(100))
	assert.Equal(t, time.Duration(10), b.Delay())
	b.Reset()
	assert.Zero(t, b.Delay())
}
