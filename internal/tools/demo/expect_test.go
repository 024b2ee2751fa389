package demo

import (
	"maps"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func ringOfThree(t *testing.T) *expectation {
	e, err := newExpectation(ring.Ring, nil)
	require.NoError(t, err)
	e.view.Seat([]ring.Member{{Name: "alice"}, {Name: "bob"}, {Name: "carol"}})
	return e
}

func TestEveryPartOfAQueryIsChecked(t *testing.T) {
	e := ringOfThree(t)
	right := func() answer {
		return answer{
			Status: success, Key: "Aruba", Record: maps.Clone(e.records["Aruba"]),
			Owner: "alice", Pos: "138", Path: []ring.Name{"bob", "carol", "alice"},
		}
	}
	require.NoError(t, e.checkQuery("Aruba", right()))
	for name, spoil := range map[string]func(*answer){
		"a false miss":     func(a *answer) { *a = answer{Status: "FAILURE", Reason: protocol.NotFound} },
		"another key":      func(a *answer) { a.Key = "Canada" },
		"a changed field":  func(a *answer) { a.Record["Region"] = "Europe" },
		"a missing field":  func(a *answer) { delete(a.Record, "WB-2 Code") },
		"another owner":    func(a *answer) { a.Owner = "bob" },
		"another pos":      func(a *answer) { a.Pos = "491" },
		"a short cut":      func(a *answer) { a.Path = []ring.Name{"bob", "alice"} },
		"a stranger first": func(a *answer) { a.Path = []ring.Name{"dave", "alice"} },
		"no path":          func(a *answer) { a.Path = nil },
	} {
		got := right()
		spoil(&got)
		assert.ErrorIs(t, e.checkQuery("Aruba", got), ErrWrongAnswer, name)
	}
	assert.NoError(t, e.checkQuery("Atlantis", answer{Reason: protocol.NotFound}))
	assert.ErrorIs(t, e.checkQuery("Atlantis", answer{Reason: protocol.Unavailable}), ErrWrongAnswer)
	assert.ErrorIs(t, e.checkQuery("Atlantis", right()), ErrWrongAnswer)
}

func TestAMissingCopyIsNoticed(t *testing.T) {
	e := ringOfThree(t)
	owned := len(e.ownedBy(1))
	got := answer{State: protocol.InDHT, placement: placement{ID: 1, N: 3, Left: "alice", Right: "carol", Records: owned, Backups: 241 - owned}}
	require.NoError(t, e.checkMember(1, got))
	got.Backups--
	assert.ErrorIs(t, e.checkMember(1, got), ErrWrongAnswer)
}
