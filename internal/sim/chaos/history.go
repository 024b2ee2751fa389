package chaos

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

type key struct {
	table ring.TableID
	name  string
}

func keyOf(req sim.Request) key { return key{cmp.Or(req.Table, sim.MainTable), req.Key} }

// history is what clients asked and were told.
type history map[key]*keyHistory

type keyHistory struct {
	operations []*operation
	// inDoubt counts the failed writes.
	inDoubt int
	// givenUp is set once an operator has accepted the key's loss. Nothing is promised
	// of an answer after that.
	givenUp bool
}

func (h history) of(k key) *keyHistory {
	if h[k] == nil {
		h[k] = &keyHistory{}
	}
	return h[k]
}

func (h history) keys() []key {
	return slices.SortedFunc(maps.Keys(h), func(a, b key) int { return cmp.Or(cmp.Compare(a.table, b.table), cmp.Compare(a.name, b.name)) })
}

// mayHaveHappened reports whether a failed write can take effect all the same.
func mayHaveHappened(op *operation) bool {
	err, dropped := op.answer.Err, keyOf(op.Request).table != sim.MainTable
	return errors.Is(err, protocol.Unavailable) || errors.Is(err, protocol.Timeout) || errors.Is(err, protocol.Outdated) && (dropped || op.More != nil)
}

// add records a finished request, under each of its keys.
func (h history) add(op operation) {
	k := h.of(keyOf(op.Request))
	switch failed := op.answer.Err != nil; {
	case op.Write == 0 && (failed || k.givenUp), failed && !mayHaveHappened(&op):
		return
	case failed || k.givenUp:
		op.returned, op.answer = never, sim.Answer{Err: protocol.Unavailable}
		k.inDoubt++
	}
	k.operations = append(k.operations, &op)
	for _, row := range op.More {
		other := op
		other.Row, other.More, other.blind = row, nil, true
		h.add(other)
	}
}

var errNotLinearizable = errors.New("the history is not linearizable")

// check has Porcupine look for an order of each key's operations.
func (h history) check() error {
	for _, k := range h.keys() {
		operations := h[k].operations
		switch linearizable(operations) {
		case porcupine.Illegal:
			return fmt.Errorf("key %q of table %d: %w; it ends:%s", k.name, k.table, errNotLinearizable, describe(operations))
		case porcupine.Unknown:
			return fmt.Errorf("key %q: the checker ran out of time", k.name)
		}
	}
	return nil
}

func linearizable(operations []*operation) porcupine.CheckResult {
	list := make([]porcupine.Operation, len(operations))
	for i, op := range operations {
		list[i] = porcupine.Operation{Input: op, Call: int64(op.called), Return: int64(op.returned)}
	}
	return porcupine.CheckOperationsTimeout(model, list, time.Minute)
}

// describe lists the operations up to the first answer that cannot be explained.
func describe(operations []*operation) string {
	asOf := func(end int) (then []*operation) {
		then = slices.Clone(operations[:end])
		for _, op := range operations[end:] {
			if open := *op; op.Write != 0 && op.called <= then[end-1].returned {
				open.returned = never
				then = append(then, &open)
			}
		}
		return then
	}
	end := 1
	for end < len(operations) && (operations[end-1].inDoubt() || linearizable(asOf(end)) == porcupine.Ok) {
		end++
	}
	var text strings.Builder
	for i, op := range operations[:end] {
		if i >= end-8 || op.inDoubt() {
			fmt.Fprintf(&text, "\n  %s", op)
		}
	}
	return text.String()
}

func (op *operation) String() string {
	line := fmt.Sprintf("%9.4f %s", op.called.Seconds(), [...]string{"get", "put", "delete"}[op.Write])
	if op.Write != 0 {
		line += fmt.Sprintf(" %.12q, ttl %s, expect %d %.12q, %+v", op.Value, op.TTL, min(op.Expect, 9), op.ifValue, op.Terms)
	}
	if a := op.answer; !op.inDoubt() {
		return line + fmt.Sprintf(" → %.4f found %t, conflict %t, %.12q, version %d of epoch %d, in epoch %d", op.returned.Seconds(),
			a.Found, a.Conflict, a.Value, a.Version-protocol.VersionAt(a.Version.Epoch()), a.Version.Epoch(), a.Epoch)
	}
	return line + " → in doubt"
}
