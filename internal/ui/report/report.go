// Package report words what a command did: its details, its result line and its
// JSON object. It escapes all text on the way out, and does no work of its own.
package report

import (
	"bufio"
	"cmp"
	"fmt"
	"io"
	"iter"
	"sync"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Result is the outcome of one command. Its text is raw: the Printer escapes it.
type Result struct {
	// Details are rows of cells, which are printed in columns. A row of one cell
	// is a sentence, and is not aligned.
	Details [][]string
	// Rows, unless nil, are more details, too many to hold. They are read several times.
	Rows iter.Seq[[]string]
	// Release, unless nil, frees what Rows are read from, and says if reading them failed.
	// The Printer calls it.
	Release func() error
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

// allRows yields Details, and then Rows.
func (r Result) allRows(yield func([]string) bool) {
	for _, row := range r.Details {
		if !yield(row) {
			return
		}
	}
	if r.Rows != nil {
		r.Rows(yield)
	}
}

// Printer writes results. It is safe for concurrent use.
type Printer struct {
	Out  io.Writer
	JSON bool
	// Before, if not nil, runs before each result, to flush the trace.
	Before func()

	mu     sync.Mutex
	buffer *bufio.Writer
}

// pieceBytes is the largest result that is written in one piece.
const pieceBytes = 64 << 10

// Print writes a result, with no other in between.
func (p *Printer) Print(command string, r Result) error {
	if p.Before != nil {
		p.Before()
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.buffer == nil {
		p.buffer = bufio.NewWriterSize(p.Out, pieceBytes)
	}
	p.buffer.Reset(p.Out) // which forgets an earlier failure
	if p.JSON {
		r.object(command).writeLine(p.buffer)
	} else {
		writeColumns(p.buffer, r.allRows)
		_, _ = p.buffer.WriteString(text.Escape(r.line(command)) + "\n") // Flush reports a failure
	}
	err := p.buffer.Flush()
	if r.Release != nil {
		err = cmp.Or(err, r.Release())
	}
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
