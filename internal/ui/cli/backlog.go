package cli

import (
	"bytes"
	"io"
	"sync"
	"time"
)

const (
	// backlogBytes holds the trace of some hundred thousand records.
	backlogBytes = 32 << 20
	// chunkBytes is what a pipe takes in one piece, so that processes which share
	// a stderr do not cut into each other's lines.
	chunkBytes = 4096
	// stuckAfter is how long one write may take before nobody waits for it.
	stuckAfter = time.Second
)

// backlog passes whole lines to a writer without ever blocking their author.
// Lines that do not fit are left out, and counted.
type backlog struct {
	out   io.Writer
	limit int
	// gap words the line that stands for those left out.
	gap func(lines int) []byte

	mu      sync.Mutex
	pending bytes.Buffer
	leftOut int
	// queued and written count bytes since the start.
	queued, written int64
	// since is when the write in progress began. It is zero while there is no writer.
	since time.Time
	// progress is closed after each write.
	progress chan struct{}
}

func newBacklog(out io.Writer, gap func(lines int) []byte) *backlog {
	return &backlog{out: out, limit: backlogBytes, gap: gap, progress: make(chan struct{})}
}

// Write queues one line. It never fails.
func (b *backlog) Write(line []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.leftOut > 0 || b.pending.Len() > b.limit {
		b.leftOut++
	} else {
		b.queue(line)
	}
	return len(line), nil
}

func (b *backlog) queue(line []byte) {
	b.pending.Write(line)
	b.queued += int64(len(line))
	if b.since.IsZero() {
		b.since = time.Now()
		go b.drain()
	}
}

func (b *backlog) drain() {
	b.mu.Lock()
	defer b.mu.Unlock()
	var chunk []byte
	for b.pending.Len() > 0 {
		chunk = append(chunk[:0], b.pending.Next(wholeLines(b.pending.Bytes()))...)
		b.since = time.Now()
		b.mu.Unlock()
		_, _ = b.out.Write(chunk) // a trace that cannot be written never stops the node
		b.mu.Lock()
		b.written += int64(len(chunk))
		// Waiting for half of the room makes one long gap instead of many short ones.
		if b.leftOut > 0 && b.pending.Len() <= b.limit/2 {
			b.queue(b.gap(b.leftOut))
			b.leftOut = 0
		}
		close(b.progress)
		b.progress = make(chan struct{})
	}
	if b.since = (time.Time{}); b.pending.Cap() > 16*chunkBytes {
		b.pending = bytes.Buffer{}
	}
}

// wholeLines returns the length of the lines that fit in a chunk, or of the first line.
func wholeLines(lines []byte) int {
	if end := bytes.LastIndexByte(lines[:min(len(lines), chunkBytes)], '\n'); end >= 0 {
		return end + 1
	}
	if end := bytes.IndexByte(lines, '\n'); end >= 0 {
		return end + 1
	}
	return len(lines)
}

// flush waits for what is queued now, until the deadline or until the writer is stuck.
func (b *backlog) flush(deadline time.Time) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for goal := b.queued; b.written < goal; {
		timeout, progress := min(time.Until(deadline), stuckAfter-time.Since(b.since)), b.progress
		if timeout <= 0 {
			return
		}
		b.mu.Unlock()
		select {
		case <-progress:
		case <-time.After(timeout):
		}
		b.mu.Lock()
	}
}
