// Package report words what a command did: its details, its result line and its
// JSON object. It escapes all text on the way out, and does no work of its own.
package report

import (
	"bytes"
	"cmp"
	"fmt"
	"io"
	"sync"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Result is the outcome of one command. Its text is raw: the Printer escapes it.
type Result struct {
	// Details are rows of cells, which are printed in columns. A row of one cell
	// is a sentence, and is not aligned.
	Details [][]string
	// Summary follows "SUCCESS command: ".
	Summary string
	// Fields are the JSON keys beside status and command.
	Fields Object
	// Err makes the result a failure, which keeps its details and fields.
	Err error
}

// Done is a success with only a summary.
func Done(format string, args ...any) Result { return Result{Summary: fmt.Sprintf(format, args...)} }

// Failed is a failure with no details.
func Failed(err error) Result { return Result{Err: err} }

// Refused is a failure of bad usage.
func Refused(format string, args ...any) Result {
	return Failed(protocol.Failf(protocol.BadRequest, format, args...))
}

// Advised returns an error as the programs word it: with the dhtctl commands that may
// help, which package client leaves out.
func Advised(err error) *protocol.Failure {
	failure := protocol.AsFailure(err, protocol.Unavailable)
	return &protocol.Failure{Reason: failure.Reason, Detail: failure.Detail, Message: cmp.Or(failure.Advised, failure.Message)}
}

// With adds a JSON key.
func (r Result) With(key string, value any) Result {
	r.Fields = append(r.Fields, Field{key, value})
	return r
}

func (r *Result) row(cells ...string) { r.Details = append(r.Details, cells) }

// Printer writes results. It is safe for concurrent use.
type Printer struct {
	Out  io.Writer
	JSON bool
	// Before, if not nil, runs before each result, to flush the trace.
	Before func()

	mu sync.Mutex
}

// Print writes a result in one piece.
func (p *Printer) Print(command string, r Result) error {
	var b bytes.Buffer
	if p.JSON {
		b.Write(r.object(command).Line())
	} else {
		writeColumns(&b, r.Details)
		b.WriteString(text.Escape(r.line(command)) + "\n")
	}
	if p.Before != nil {
		p.Before()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	_, err := p.Out.Write(b.Bytes())
	return err
}

func (r Result) line(command string) string {
	if r.Err != nil {
		return fmt.Sprintf("FAILURE %s: %v", command, Advised(r.Err))
	}
	return fmt.Sprintf("SUCCESS %s: %s", command, r.Summary)
}

func (r Result) object(command string) Object {
	if r.Err == nil {
		return append(Object{{"status", "SUCCESS"}, {"command", command}, {"message", r.Summary}}, r.Fields...)
	}
	failure := Advised(r.Err)
	return append(Object{{"status", "FAILURE"}, {"command", command}, {"reason", failure.Reason}, {"message", failure.Message}}, r.Fields...)
}
