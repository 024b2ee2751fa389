// Package trace turns messages into events that people and programs can read.
// A Tracer belongs to one state machine and reads no clock; sinks stamp the time.
package trace

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/text"
)

// Direction says what happened at the node.
type Direction string

// The directions.
const (
	Send Direction = "send"
	Recv Direction = "recv"
	// Note is a decision or an observation, with no message of its own.
	Note Direction = "note"
)

// Reply is the verdict of a reply. It is empty in a request.
type Reply string

// The verdicts.
const (
	Success Reply = "SUCCESS"
	Failure Reply = "FAILURE"
)

// Event is one line of a trace.
type Event struct {
	Time time.Time `json:"time" cbor:"-"`
	// Node is who wrote the event, and Peer the other end: each a name, "server",
	// or an address while no name is known.
	Node     string    `json:"node"`
	Addr     string    `json:"addr,omitempty"`
	Dir      Direction `json:"dir"`
	Peer     string    `json:"peer,omitempty"`
	PeerAddr string    `json:"peer_addr,omitempty"`
	Kind     string    `json:"kind,omitempty"`
	Reply    Reply     `json:"reply,omitempty"`
	// ID is shared by a request, its forwards along the overlay, and its reply.
	ID string `json:"id,omitempty"`
	// Msg is a hash of the message's bytes: a send and its recv have the same one.
	Msg  string `json:"msg,omitempty"`
	Text string `json:"text,omitempty"`
	Why  string `json:"why,omitempty"`
	// Quiet marks pings and acknowledgements, which level Text leaves out.
	Quiet bool `json:"quiet,omitempty"`
	// Count is set only in a Digest. The event is the first of so many like it.
	Count int `json:"count,omitempty"`
}

// Label is the message's kind, with the verdict if it is a reply.
func (e Event) Label() string {
	if e.Reply == "" {
		return e.Kind
	}
	return string(e.Reply) + " " + e.Kind
}

// WithoutAdvice cuts the server's refusal of a typed command down to its reason.
// The command's result line follows, and says the rest.
func (e Event) WithoutAdvice() Event {
	if e.Dir == Recv && e.Reply == Failure && slices.Contains(typedCommands, e.Kind) {
		e.Text, _, _ = strings.Cut(e.Text, ":")
	}
	return e
}

var typedCommands = []string{
	"register", "setup-dht", "dht-complete", "query-dht", "leave-dht", "join-dht", "dht-rebuilt", "deregister", "teardown-dht", "teardown-complete",
}

// Records is how many records a message or a note of keeping is about.
func (e Event) Records() (count int) {
	about := strings.TrimPrefix(e.Text, keepNote)
	if strings.HasPrefix(about, `"`) || strings.HasPrefix(about, "delete ") {
		return 1
	}
	_, _ = fmt.Sscanf(about, "%d records", &count) // receipts alone count as none
	return count
}

// String is the event as one safe line, without its time.
func (e Event) String() string {
	line := "[" + e.Node + "] "
	switch e.Dir {
	case Send:
		line += fmt.Sprintf("send %s → %s", e.Label(), e.Peer)
	case Recv:
		line += fmt.Sprintf("recv %s ← %s", e.Label(), e.Peer)
	default:
		return text.Escape(line + e.Text)
	}
	if e.Text != "" {
		line += ": " + e.Text
	}
	if e.Why != "" {
		line += " (" + e.Why + ")"
	}
	return text.Escape(line)
}
