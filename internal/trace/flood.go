package trace

import "strings"

// A flood is what comes once for each record or request, and so without bound.
// Everything else is a control message or a decision, and is never folded.

// The notes that come in floods begin with these words.
const (
	keepNote       = "keep "
	retransmitNote = "retransmit "
)

func floodNote(text string) bool {
	return strings.HasPrefix(text, keepNote) || strings.HasPrefix(text, retransmitNote)
}

// Floods reports whether the event is of a kind that comes in floods.
func (e Event) Floods() bool {
	if e.Dir == Note {
		return floodNote(e.Text)
	}
	return moves(e.Kind) || serves(e.Kind)
}

// moves reports whether a kind takes records to their holders in a change.
func moves(kind string) bool { return kind == "store" || kind == "copy" || kind == "feed" }

// serves reports whether a kind is part of a client's request.
func serves(kind string) bool {
	return kind == "query" || kind == "write" || kind == "replicate" || kind == "scan"
}
