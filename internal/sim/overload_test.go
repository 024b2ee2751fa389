package sim

import (
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestManyClientsThatReadOneLargeRecordAreAllAnswered(t *testing.T) {
	const clients, size = 50, 1_000_000
	f := quiet(t, 3, 2)
	row := Row{Key: f.rowOf(0).Key}
	require.NoError(t, f.client.Put(row.Key, strings.Repeat("x", size)).Err)
	owner, epoch := f.member(0), f.View().Epoch
	owner.Up = NewLink(100*Mbit, 20*ms, ms)
	for len(f.Clients) < clients {
		f.AddClient()
	}
	began := f.Now()
	f.askAll(f.Clients, func(int) Request { return Request{Row: row, Direct: true} })
	assert.Less(t, f.Now()-began, 5*time.Second, "the line takes 4.3 s")
	assert.Less(t, owner.Up.Offered, clients*size*12/10)
	assert.Equal(t, epoch, f.View().Epoch)
}
