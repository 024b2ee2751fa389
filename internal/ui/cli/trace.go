package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/trace"
)

// runTimeout is how long the sum of a run waits for the run to end.
const runTimeout = 2 * time.Second

// TraceWriter stamps events with the wall clock, and writes them as lines to a
// terminal and as JSON lines to a file. It is safe for concurrent use, and a
// trace that cannot be written never stops the node.
type TraceWriter struct {
	// Terminal and File must not block. File may be nil.
	Terminal, File io.Writer

	mu    sync.Mutex
	level trace.Level
	// runs has the summary of each node that is in a run, at level Steps.
	runs  map[string]*trace.Summary
	timer *time.Timer
}

// Show sets the terminal's level. It returns what a Tracer needs for that, and for the file.
func (w *TraceWriter) Show(level trace.Level) (trace.Sink, trace.Level) {
	w.Flush()
	w.mu.Lock()
	defer w.mu.Unlock()
	switch w.level = level; {
	case level == trace.Off && w.File == nil:
		return nil, trace.Off
	case level == trace.All:
		return w.write, trace.All
	}
	return w.write, trace.Text
}

// Level is the terminal's level.
func (w *TraceWriter) Level() trace.Level {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.level
}

func (w *TraceWriter) write(e trace.Event) {
	w.mu.Lock()
	defer w.mu.Unlock()
	e.Time = time.Now()
	if w.File != nil {
		_ = json.NewEncoder(w.File).Encode(e)
	}
	switch w.level {
	case trace.Off:
	case trace.Steps:
		w.summarize(e)
	default:
		w.line(e)
	}
}

func (w *TraceWriter) line(e trace.Event) {
	if w.level != trace.All {
		e = e.WithoutAdvice()
	}
	_, _ = fmt.Fprintf(w.Terminal, "%s %s\n", e.Time.Format("15:04:05.000"), e)
}

func (w *TraceWriter) summarize(e trace.Event) {
	if w.runs == nil {
		w.runs = map[string]*trace.Summary{}
	}
	if w.runs[e.Node] == nil {
		w.runs[e.Node] = &trace.Summary{Sink: w.line}
	}
	w.runs[e.Node].Add(e)
	if w.timer == nil && w.runs[e.Node].InRun() {
		w.timer = time.AfterFunc(runTimeout, w.Flush)
	}
}

// Flush ends the runs that are under way, and shows their sums.
func (w *TraceWriter) Flush() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, run := range w.runs {
		run.Flush()
	}
	if w.timer != nil {
		w.timer.Stop()
	}
	w.runs, w.timer = nil, nil
}
