package protocol_test

import (
	"context"
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestGroupRanges(t *testing.T) {
	for g := 1; g <= protocol.MaxGroup; g++ {
		want := g/2*1000 + 1000 // the specification's two formulas
		if g%2 == 1 {
			want = (g+1)/2*1000 + 500
		}
		first, last := protocol.Group(g).Ports()
		require.Equal(t, [2]int{want, want + 499}, [2]int{int(first), int(last)}, "group %d", g)
	}
	assert.NoError(t, protocol.Group(1).Check(1999))
	assert.ErrorContains(t, protocol.Group(1).Check(2000), "1500-1999")
	assert.Error(t, protocol.Group(129).Validate())
}

func TestNames(t *testing.T) {
	for _, name := range []ring.Name{"a", "Alice", "abcdefghijklmno"} {
		assert.NoError(t, protocol.CheckName(name))
	}
	for _, name := range []ring.Name{"", "abcdefghijklmnop", "peer1", "a b", "é", "a@", "a[", "a\x1b"} {
		assert.ErrorIs(t, protocol.CheckName(name), protocol.BadRequest, "%q", name)
	}
}

func TestFailuresMatchTheirReason(t *testing.T) {
	err := fmt.Errorf("wrapped: %w", protocol.Failf(protocol.Full, "no room"))
	assert.ErrorIs(t, err, protocol.Full)
	assert.NotErrorIs(t, err, protocol.Busy)
	assert.Equal(t, protocol.Full, protocol.AsFailure(err, protocol.BadData).Reason)
	assert.Equal(t, protocol.Timeout, protocol.AsFailure(context.DeadlineExceeded, protocol.BadData).Reason)
}

func TestRecordsComeBackAsTheyWent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		key := rapid.StringN(1, 9, -1).Draw(t, "key")
		cells := rapid.SliceOf(rapid.OneOf(rapid.Just(key), rapid.StringN(0, 300, -1))).Draw(t, "cells")
		value := protocol.AppendRecord(nil, key, cells)
		require.NoError(t, cbor.Wellformed(value))
		got, err := protocol.AppendCells(nil, key, string(value))
		require.NoError(t, err)
		require.True(t, slices.Equal(cells, got))
	})
}

func samples() [][]byte {
	route := protocol.Route{DHT: 1 << 60, Epoch: 70000, Origin: netip.MustParseAddrPort("10.0.0.1:1500"), Path: protocol.Path{}.Add(300), Asker: []byte("dave")}
	entries := protocol.Entries{}.Append(protocol.Entry{Kind: protocol.EntryPut, Table: 1, Key: []byte("k"), Value: []byte{0x81, 0xf6}})
	view := &ring.View{DHT: 1, Epoch: 2, Overlay: ring.Chord, Members: []ring.Member{{Name: "a", Addr: route.Origin}}}
	return [][]byte{
		(&protocol.Query{Route: route, Table: 1, Key: []byte("Aruba")}).Append(nil),
		(&protocol.Write{Route: route, WriteID: protocol.WriteID{Session: 5, Seq: 6, Floor: 4}, Entries: entries}).Append(nil),
		(&protocol.Answer{Outcome: protocol.Found, Epoch: 3, Names: []byte("a,b"), Value: []byte{0x80}}).Append(nil),
		(&protocol.Batch{DHT: 1, Epoch: 2, Seq: 3, Entries: entries.AppendReceipt(protocol.Receipt{Place: 7})}).Append(nil),
		protocol.Message{Kind: protocol.KindPrepare, ID: 1 << 40, Body: protocol.Encode(protocol.Prepare{Next: view})}.Append(nil),
		protocol.Encode(protocol.Prepare{Next: view}),
	}
}

func TestHandWrittenBodiesAreCBOR(t *testing.T) {
	for _, data := range samples() {
		require.NoError(t, cbor.Wellformed(data))
	}
	var q protocol.Query
	require.NoError(t, q.Parse(samples()[0]))
	assert.Equal(t, "10.0.0.1:1500", q.Origin.String())
	assert.EqualValues(t, 300, q.Path.At(0))
	assert.Equal(t, samples()[0], q.Append(nil))
	for cut := range len(samples()[0]) {
		assert.ErrorIs(t, q.Parse(samples()[0][:cut]), protocol.ErrMalformed)
	}
}

type body interface {
	Parse([]byte) error
	Append([]byte) []byte
}

// FuzzDecode checks that no input panics, and that what parses is encoded stably.
func FuzzDecode(f *testing.F) {
	for _, data := range samples() {
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, b := range []body{&protocol.Query{}, &protocol.Write{}, &protocol.Answer{}, &protocol.Batch{}} {
			if b.Parse(data) == nil {
				again := b.Append(nil)
				require.NoError(t, b.Parse(again))
				require.Equal(t, again, b.Append(nil))
			}
		}
		if m, err := protocol.ParseMessage(data); err == nil {
			require.Equal(t, m.Role == protocol.RoleFailure, m.Err() != nil)
		}
		if cells, err := protocol.AppendCells(nil, "key", string(data)); err == nil {
			require.LessOrEqual(t, len(cells), protocol.MaxColumns)
		}
		if p, err := protocol.Decode[protocol.Prepare](data); err == nil && p.Next.Validate() == nil {
			require.Less(t, int(p.Next.NextHop(0, 12345)), p.Next.Size())
		}
	})
}

func TestAnAbridgedPrepareIsSmallAndExpandsAgain(t *testing.T) {
	current := &ring.View{Overlay: ring.Chord}
	for life := range ring.Life(1000) {
		current.Add(ring.Member{Life: life})
	}
	next := current.Clone()
	next.Lead(500)
	next.Remove(7, 8, 900)
	next.Add(ring.Member{Name: "new", Life: 1000})
	body := protocol.Encode(protocol.Prepare{Next: next}.Abridge(current))
	assert.Less(t, len(body), 250)

	got, err := protocol.Decode[protocol.Prepare](body)
	require.NoError(t, err)
	got.Old = current
	require.NoError(t, got.Expand())
	assert.Equal(t, next.Members, got.Next.Members)
	got.Runs = []protocol.Run{{From: 999, Count: 2}}
	assert.ErrorIs(t, got.Expand(), protocol.ErrMalformed)
}
