package cli

import (
	"errors"

	"github.com/alecthomas/kong"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// UsageError is a command line that could not be understood.
type UsageError struct {
	*protocol.Failure
	// Command is the command that it named, or else the program.
	Command string
}

func (e UsageError) Unwrap() error { return e.Failure }

func (p Program) usageError(err error) UsageError {
	command, help := p.Name, p.Name
	if parse := new(kong.ParseError); errors.As(err, &parse) && parse.Context != nil && parse.Context.Selected() != nil {
		command = parse.Context.Selected().Name
		help += " " + command
	}
	return UsageError{Failure: protocol.Failf(protocol.BadRequest, "%s; see: %s --help", grammar.Explain(err), help), Command: command}
}
