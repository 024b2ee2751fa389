package resp

import (
	"sync/atomic"
	"time"
)

// stats counts what one gateway has done, for INFO.
type stats struct {
	// commands is indexed by a command's id.
	commands            []commandStats
	hits, misses        atomic.Int64
	rejectedConnections atomic.Int64
	// unknown counts the commands that were refused for their name.
	unknown atomic.Int64
}

type commandStats struct{ calls, nanoseconds, rejected, failed atomic.Int64 }

// tally is what one run of a job has done. Only the run that is committed counts.
type tally struct {
	hits, misses int64
	// inner has the commands of a transaction or a script.
	inner []innerCount
}

type innerCount struct {
	command       *command
	calls, failed int64
}

func (t *tally) lookedUp(found bool) {
	if found {
		t.hits++
	} else {
		t.misses++
	}
}

func (t *tally) ran(c *command, reply []byte) {
	i := 0
	for i < len(t.inner) && t.inner[i].command != c {
		i++
	}
	if i == len(t.inner) {
		t.inner = append(t.inner, innerCount{command: c})
	}
	t.inner[i].calls++
	if isError(reply) {
		t.inner[i].failed++
	}
}

func isError(reply []byte) bool { return len(reply) > 0 && reply[0] == '-' }

// count takes a job that is done.
func (s *stats) count(j *job, took time.Duration) {
	if !j.isPart {
		s.called(j.command, j.out.buf, took)
	}
	if j.tally.hits+j.tally.misses > 0 {
		s.hits.Add(j.tally.hits)
		s.misses.Add(j.tally.misses)
	}
	for _, n := range j.tally.inner {
		s.commands[n.command.id].calls.Add(n.calls)
		s.commands[n.command.id].failed.Add(n.failed)
	}
}

func (s *stats) called(c *command, reply []byte, took time.Duration) {
	counts := &s.commands[c.id]
	counts.calls.Add(1)
	counts.nanoseconds.Add(int64(took))
	if isError(reply) {
		counts.failed.Add(1)
	}
}

// rejected counts a command that was refused before it ran. It is nil if it is unknown.
func (s *stats) rejected(c *command) {
	if c == nil {
		s.unknown.Add(1)
	} else {
		s.commands[c.id].rejected.Add(1)
	}
}
