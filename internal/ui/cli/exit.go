package cli

import (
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
	// ExitInterrupted and ExitBrokenPipe are what a shell reports for those signals.
	ExitInterrupted = 130
	ExitBrokenPipe  = 141
)

// ExitStatus returns the status of a program that ends with err.
func ExitStatus(err error) int {
	if err == nil {
		return ExitDone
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
