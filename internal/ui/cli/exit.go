package cli

import (
	"errors"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// The exit statuses.
const (
	ExitDone     = 0
	ExitNotFound = 1
	ExitUsage    = 2
	ExitFailed   = 3
	ExitConflict = 4
	// ExitRuleFailed is for a learner's program that does not pass.
	ExitRuleFailed = 1
	// ExitInterrupted and ExitBrokenPipe are what a shell reports for those signals.
	ExitInterrupted = 130
	ExitBrokenPipe  = 141
)

type statusError struct {
	error
	status int
}

func (e statusError) Unwrap() error { return e.error }

// WithStatus gives an error another exit status than that of its reason.
func WithStatus(status int, err error) error { return statusError{err, status} }

// ExitStatus returns the status of a program that ends with err.
func ExitStatus(err error) int {
	if err == nil {
		return ExitDone
	}
	if chosen, ok := errors.AsType[statusError](err); ok {
		return chosen.status
	}
	switch protocol.AsFailure(err, protocol.Unavailable).Reason {
	case protocol.NotFound:
		return ExitNotFound
	case protocol.BadRequest, protocol.BadData, protocol.TooLarge:
		return ExitUsage
	case protocol.Unmet:
		return ExitConflict
	}
	return ExitFailed
}

// Message returns err as one safe line.
func Message(err error) string { return text.Escape(err.Error()) }
