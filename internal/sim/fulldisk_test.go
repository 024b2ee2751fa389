package sim

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	smallDisk = 10 << 20
	// heldBySmallDisk is how many records of bigValue that is: (10 - 4 - 2) / 2 MiB.
	heldBySmallDisk = 20
)

func bigValue(round int) string { return strings.Repeat(string(rune('a'+round)), 100_000) }

// onSmallDisks is three peers that each hold everything.
func onSmallDisks(t *testing.T, overlay ring.Overlay) *fixture {
	f := build(t, Config{Seed: 1, DurablePeers: true, DurableServer: true}, 3, overlay, 2)
	f.resizeDisks(smallDisk, f.Peers...)
	return f
}

func (f *fixture) resizeDisks(size int64, hosts ...*Host) {
	for _, h := range hosts {
		h.DiskSize = size
	}
	f.Run(time.Second)
}

// fill writes new keys until one is refused, and returns how many fitted.
func (f *fixture) fill() (count int) {
	for ; ; count++ {
		if err := f.client.Put(fmt.Sprint(count), bigValue(0)).Err; err != nil {
			require.ErrorIs(f.t, err, protocol.Full)
			require.ErrorContains(f.t, err, "the disk of")
			return count
		}
	}
}

// rewrite overwrites so many keys, all at once.
func (f *fixture) rewrite(count, round int) {
	from := make([]*Host, count)
	for i := range from {
		from[i] = f.client
	}
	f.askAll(from, func(i int) Request {
		return Request{Row: Row{Key: fmt.Sprint(i), Value: bigValue(round)}, Write: protocol.EntryPut, Direct: true}
	})
}

func (f *fixture) delete(key string) error {
	return f.client.Await(Request{Row: Row{Key: key}, Write: protocol.EntryDelete, Direct: true}).Err
}

func TestFullDisksRefuseNewRecordsAndDoAllElse(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := onSmallDisks(t, overlay)
		f.resizeDisks(2*smallDisk, f.member(0), f.member(1)) // one small disk is the limit for all
		epoch, count := f.View().Epoch, f.fill()
		require.Equal(t, heldBySmallDisk, count)
		assert.Greater(t, f.member(2).Peer.Status().DiskUse, uint8(90))

		for round := range 3 {
			f.rewrite(count, round)
		}
		require.Equal(t, bigValue(2), f.client.Get("7").Value)
		require.NoError(t, f.delete("7"))
		f.Run(time.Second)
		require.NoError(t, f.client.Put("another", bigValue(0)).Err)
		assert.Equal(t, epoch, f.View().Epoch, "nobody was evicted")

		f.member(2).Crash()
		f.heals(2, 10*time.Second)
		for _, h := range f.Peers {
			h.Start()
		}
		f.heals(3, 30*time.Second)
	})
}

func TestCrashesDuringACompactionDoNotUseUpTheDisk(t *testing.T) {
	f := onSmallDisks(t, ring.Chord)
	count, victim := f.fill(), f.member(0)
	for round := range 4 {
		before, _ := victim.Disk.Logs()
		size := victim.Disk.Size()
		for i := range count {
			f.client.Ask(Request{DHT: f.View().DHT, Row: Row{Key: fmt.Sprint(i), Value: bigValue(round)}, Write: protocol.EntryPut, Direct: true}, func(Answer) {})
		}
		require.True(t, f.Until(time.Minute, func() bool {
			logs, err := victim.Disk.Logs()
			return err == nil && len(logs) > len(before) && victim.Disk.Size() > size+1<<20
		}), "no compaction was caught in the act")
		for _, h := range f.Peers {
			h.Crash()
			h.Start()
		}
		f.Run(20 * time.Second)
		f.heals(3, time.Second)
		require.Len(t, f.client.Get("7").Value, len(bigValue(0)))
		require.Less(t, victim.Disk.Size(), int64(smallDisk-journal.Reserve))
	}
	f.rewrite(count, 9)
	for _, h := range f.Peers {
		h.PowerOff()
		h.Start()
	}
	f.Run(5 * time.Second)
	for i := range count {
		require.True(t, f.client.Get(fmt.Sprint(i)).Value == bigValue(9), "an acknowledged write to %d is lost", i)
	}
}

func TestDisksThatSomethingElseFillsKeepServingAndRecover(t *testing.T) {
	f := onSmallDisks(t, ring.Chord)
	f.resizeDisks(10*smallDisk, f.Peers...)
	f.rewrite(60, 0)
	epoch := f.View().Epoch
	leave := func(free int64) {
		for _, h := range f.Peers {
			h.DiskSize = h.Disk.Size() + free
		}
		f.Run(time.Second)
	}

	leave(journal.Reserve)
	require.ErrorIs(t, f.client.Put("1", bigValue(1)).Err, protocol.Full, "there is no space to compact")
	require.NoError(t, f.delete("2"))
	assert.EqualValues(t, 100, f.member(0).Peer.Status().DiskUse)

	leave(journal.Reserve / 4)
	require.ErrorContains(t, f.client.Put("1", "small").Err, "reserve is running out")
	require.NoError(t, f.delete("3"))

	leave(0)
	require.ErrorContains(t, f.delete("4"), "reserve is running out")
	require.Equal(t, bigValue(0), f.client.Get("4").Value)

	f.resizeDisks(10*smallDisk, f.Peers...)
	f.rewrite(5, 1)
	assert.Equal(t, epoch, f.View().Epoch, "nobody was evicted")
}

func TestAPeerWithTooSmallADiskIsRefusedAndLives(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1, DurablePeers: true}, 2, overlay, 2)
		f.rewrite(60, 0)
		joiner := f.free()
		f.resizeDisks(5<<20, joiner)
		require.ErrorContains(t, joiner.Join(), "the disk of "+string(joiner.Name)+" is full")
		f.resizeDisks(2*smallDisk, joiner)
		require.NoError(t, joiner.Join())
		f.heals(3, 10*time.Second)
	})
}

func TestAPeerThatSteppedDownReturnsToADiskThatSomethingElseHasFilled(t *testing.T) {
	f := onSmallDisks(t, ring.Chord)
	f.resizeDisks(10*smallDisk, f.Peers...)
	f.rewrite(60, 0)
	h := f.member(1)
	require.NoError(t, h.Command(h.Peer.StepDown))
	h.Crash()
	h.DiskSize = h.Disk.Size() + journal.Reserve
	h.Start()
	f.heals(3, 10*time.Second)
}
