// Package journal owns the vocabulary that the state machines and their disk
// share: append-only logs of opaque chunks, and one meta blob. It does no I/O
// and knows nothing of what a chunk holds.
package journal

import (
	"errors"
	"fmt"
)

// LogID names one log.
type LogID uint64

// OpKind says what an Op does.
type OpKind uint8

const (
	// Append stores Data as chunk Index of Log. Indexes may skip, but each must
	// be above that of the log's last chunk.
	Append OpKind = iota + 1
	// Drop forgets Log.
	Drop
	// SetMeta replaces the meta blob with Data. Empty Data removes it.
	SetMeta
)

// Op is one change to a journal.
type Op struct {
	Kind  OpKind
	Log   LogID
	Index uint64
	Data  []byte
}

// Reader gives back what a journal holds. A log exists while it holds a chunk.
type Reader interface {
	// Meta returns a copy of the meta blob, or nil when there is none.
	Meta() ([]byte, error)
	// Logs lists the logs in ascending order.
	Logs() ([]LogID, error)
	// Replay passes the chunks of log to each in ascending order, and stops at
	// the first error. A chunk is read-only and valid only during the call, which
	// must not change the journal. A missing log is empty.
	Replay(log LogID, each func(index uint64, chunk []byte) error) error
}

// ErrBadOp marks an Op that no journal accepts. It is a fault of the caller.
var ErrBadOp = errors.New("invalid journal operation")

// OutOfOrder is the error for an Append that is not above last, its log's end.
func (op Op) OutOfOrder(last uint64) error {
	return fmt.Errorf("%w: chunk %d of log %d does not follow chunk %d", ErrBadOp, op.Index, op.Log, last)
}

// UnknownKind is the error for an Op whose Kind is not defined.
func (op Op) UnknownKind() error {
	return fmt.Errorf("%w: unknown kind %d", ErrBadOp, op.Kind)
}
