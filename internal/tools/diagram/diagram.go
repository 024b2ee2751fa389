// Package diagram merges the traces of several nodes into one time-space diagram,
// and writes it as SVG, PDF, Mermaid or text. Order comes from cause and effect alone:
// nothing here looks at an event's time. It opens no file and no socket.
package diagram

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// NoteKind stands for notes in Options.Kinds.
const NoteKind = "note"

const untitled = "Time-space diagram"

// Options choose what is drawn. What they hide still decides the order of the rest.
type Options struct {
	Title string
	// Kinds keeps only these kinds of message, unless it is empty. A kind that
	// is named is shown even if it is quiet.
	Kinds []string
	// All keeps pings and acknowledgements.
	All bool
	// Unfold draws every store by itself.
	Unfold bool
}

// Diagram is lanes from left to right, and steps from top to bottom.
type Diagram struct {
	title string
	lanes []*lane
	steps []*step
}

// lane is one node.
type lane struct {
	name, addr string
	// traced is unset for a node that only the others' traces speak of.
	traced bool
	// verbose means that its trace has the quiet events too.
	verbose bool
	column  int
}

type stepKind uint8

const (
	stepMessage stepKind = iota
	// stepArrival ends a message whose receiver did something else first.
	stepArrival
	stepNote
	// stepFold and stepFoldEnd enclose the summary of a run of stores.
	stepFold
	stepFoldEnd
)

// step is one row. Its event is the sender's account, if there is one.
type step struct {
	kind     stepKind
	event    trace.Event
	from, to *lane
	// lost means that the receiver's trace should have the message, and does not.
	lost bool
	// late means that a stepArrival follows, whose message is this step.
	late    bool
	message *step
	// times counts the messages that a folded step stands for.
	times int
}

// Build merges traces, given in any order. It fails if nothing is left to draw.
func Build(files []File, options Options) (*Diagram, error) {
	for _, kind := range options.Kinds {
		if !slices.Contains(kinds(), kind) {
			return nil, protocol.Failf(protocol.BadRequest, "there is no kind %q; choose from %s", kind, strings.Join(kinds(), ", "))
		}
	}
	threads := identify(files)
	if len(threads) == 0 {
		return nil, protocol.Failf(protocol.BadData, "the traces hold no events; run the programs with --trace-file first")
	}
	match(threads)
	steps := slices.DeleteFunc(order(threads), func(s *step) bool { return !options.shows(s.event) })
	if len(steps) == 0 {
		return nil, protocol.Failf(protocol.BadRequest, "no event in the traces is left to draw; try other --kind values, or --all")
	}
	if !options.Unfold {
		steps = fold(steps)
	}
	steps = straighten(steps)
	return &Diagram{title: options.Title, lanes: arrange(steps), steps: steps}, nil
}

func (o Options) shows(e trace.Event) bool {
	kind := e.Kind
	if e.Dir == trace.Note {
		kind = NoteKind
	}
	if len(o.Kinds) == 0 {
		return o.All || !e.Quiet
	}
	return slices.Contains(o.Kinds, kind) && (o.All || !e.Quiet || e.Dir != trace.Note && e.Reply == "")
}

func kinds() []string {
	var names []string
	for k := range 256 {
		if kind := protocol.Kind(k); kind.Known() {
			names = append(names, kind.String())
		}
	}
	return append(names, NoteKind)
}

// Size returns the number of nodes and of arrows.
func (d *Diagram) Size() (nodes, arrows int) {
	for _, s := range d.steps {
		if s.kind == stepMessage {
			arrows++
		}
	}
	return len(d.lanes), arrows
}

// family says whose message it is. Its value is a class in the SVG's style sheet.
type family string

const (
	specified   family = "spec"
	transaction family = "txn"
	extension   family = "ext"
)

var families = func() map[string]family {
	byKind := map[string]family{}
	for kind := protocol.KindRegister; kind <= protocol.KindRebuildDHT; kind++ {
		byKind[kind.String()] = specified
	}
	for kind := protocol.KindPrepare; kind <= protocol.KindAbort; kind++ {
		byKind[kind.String()] = transaction
	}
	return byKind
}()

func (s *step) family() family {
	if f, ok := families[s.event.Kind]; ok {
		return f
	}
	return extension
}

// label names a message.
func (s *step) label() string {
	if s.times > 1 {
		return fmt.Sprintf("%s ×%d", s.event.Label(), s.times)
	}
	return s.event.Label()
}

// sentence is all that is known of a message, as the trace words it.
func (s *step) sentence() string {
	line := s.label()
	if s.event.Text != "" {
		line += ": " + s.event.Text
	}
	if s.event.Why != "" {
		line += " (" + s.event.Why + ")"
	}
	return line
}
