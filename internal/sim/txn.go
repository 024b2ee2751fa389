package sim

import (
	"cmp"
	"errors"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// GetStep reads a row of the main table in a transaction.
func GetStep(key string) txn.Step { return txn.Step{Table: MainTable, Key: []byte(key), Verb: txn.Get} }

// PutStep writes a row of the main table in a transaction. An empty value deletes it.
func PutStep(key, value string) txn.Step {
	if value == "" {
		return txn.Step{Table: MainTable, Key: []byte(key), Verb: txn.Delete}
	}
	return txn.Step{Table: MainTable, Key: []byte(key), Verb: txn.Put, Value: Row{Key: key, Value: value}.Record().Put(MainTable).Value}
}

// IfVersion returns a step that requires its key to have a version, or for zero no record.
func IfVersion(step txn.Step, version protocol.Version) txn.Step {
	if step.IfVersion = version; version == 0 {
		step.Expect = protocol.ExpectAbsent
	}
	return step
}

// RowValue returns the value of a row that a transaction has read, or "" if there is none.
func RowValue(key string, result txn.Result) string {
	cells, err := protocol.AppendCells(nil, key, string(result.Value))
	if err != nil {
		return ""
	}
	return cells[1]
}

// StartTxn begins a transaction at a client. done must not call Do or Ask.
func (h *Host) StartTxn(t *requester.Txn, done func(error)) {
	t.DHT, t.Patience = cmp.Or(t.DHT, protocol.RefOf(h.w.View()).DHT), cmp.Or(t.Patience, 15*time.Second)
	t.Done = func(failure *protocol.Failure) { done(asError(failure)) }
	h.Do(func() { h.Requester.StartTxn(t) })
}

// Commit carries a transaction out.
func (h *Host) Commit(steps ...txn.Step) ([]txn.Result, error) {
	t, outcome, finished := &requester.Txn{Steps: steps}, errors.New("the transaction hangs"), false
	h.StartTxn(t, func(err error) { outcome, finished = err, true })
	h.w.Until(CommandLimit, func() bool { return finished })
	return t.Results, outcome
}

// Pending counts the intents and decisions that the members hold.
func (w *World) Pending() (count int) {
	for _, m := range w.View().Members {
		if h := w.Host(m); h != nil && h.Running() {
			count += h.Peer.Status().Pending
		}
	}
	return count
}
