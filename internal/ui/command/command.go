// Package command carries out the commands that dhtctl and the peer's shell share.
// Each is a struct that kong fills. Tasks reach the DHT only through a client,
// and leave printing their results to the caller.
package command

import (
	"context"
	"io"

	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
)

// Task is a command with its arguments.
type Task interface {
	Do(ctx context.Context, env Env) report.Result
}

// Env is what a task works with.
type Env struct {
	Client *client.Client
	Table  string
	// Stdin and Stdout stand for "-". They are nil in the shell, which needs
	// them for commands and results.
	Stdin  io.Reader
	Stdout io.Writer
	// StdinName, unless empty, is the name of the file that Stdin carries.
	StdinName string
	// Notef tells the user something on stderr.
	Notef func(format string, args ...any)
	// Bars is where progress bars go, or nil.
	Bars io.Writer
}

func (e Env) table() client.Table { return e.Client.Table(e.Table) }

// unless returns r, unless there is an error.
func unless(err error, r report.Result) report.Result {
	if err != nil {
		return report.Failed(err)
	}
	return r
}
