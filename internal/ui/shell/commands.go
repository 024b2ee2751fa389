package shell

import (
	"context"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// action is a command's arguments, as a struct that grammar.Fill fills.
type action interface {
	run(ctx context.Context, s *shell) report.Result
}

// actions has a blank action for each of grammar.Verbs.
var actions = map[string]func() action{
	"register":          func() action { return &register{} },
	"setup-dht":         func() action { return &setup{} },
	"query-dht":         func() action { return &queryDHT{} },
	"query":             func() action { return &query{} },
	"get":               func() action { return &get{} },
	"find":              func() action { return &find{} },
	"join-dht":          func() action { return &join{} },
	"leave-dht":         func() action { return &leave{} },
	"teardown-dht":      func() action { return &teardown{} },
	"deregister":        func() action { return &deregister{} },
	"put":               func() action { return &put{} },
	"delete":            func() action { return &remove{} },
	"load":              func() action { return &load{} },
	"store-file":        func() action { return &storeFile{} },
	"request":           func() action { return &request{} },
	"status":            func() action { return &status{} },
	"peers":             func() action { return &peers{} },
	"table":             func() action { return &table{} },
	"fingers":           func() action { return &fingers{} },
	"trace":             func() action { return &tracing{} },
	"dht-complete":      func() action { return &complete{kind: protocol.KindDHTComplete} },
	"dht-rebuilt":       func() action { return &rebuilt{} },
	"teardown-complete": func() action { return &complete{kind: protocol.KindTeardownComplete} },
	"help":              func() action { return &help{} },
	"quit":              func() action { return &quit{} },
}

func optionsOf(v grammar.Verb) []grammar.Option { return grammar.OptionsOf(actions[v.Name]()) }

// refusal is the action of a line that cannot be carried out.
type refusal struct{ err error }

func (r refusal) run(context.Context, *shell) report.Result { return report.Failed(r.err) }

func refuse(format string, args ...any) action {
	return refusal{protocol.Failf(protocol.BadRequest, format, args...)}
}

// parse returns the name for the result line, and what to do. The action is nil
// for a blank line or a comment.
func parse(line string) (string, action) {
	word, rest := grammar.CutWord(line)
	if word == "" || word[0] == '#' {
		return "", nil
	}
	v, known := grammar.LookUp(word)
	if !known {
		return text.Clip(word, 40), refuse("there is no such command; %s", grammar.Advice(word))
	}
	if rest == "--help" {
		return v.Name, &help{Command: v.Name}
	}
	a := actions[v.Name]()
	if err := grammar.Fill(a, v, rest, expandHome); err != nil {
		return v.Name, refuse("%v", err)
	}
	return v.Name, a
}

type help struct {
	Command string `arg:"" optional:""`
}

func (h *help) run(context.Context, *shell) report.Result {
	page, failure := grammar.HelpFor(h.Command, grammar.Verbs(), optionsOf)
	if failure != nil {
		return report.Failed(failure)
	}
	r, terms := report.Result{Summary: page.Summary, Details: page.Rows}, []string{}
	for _, row := range page.Rows {
		terms = append(terms, row[0])
	}
	if h.Command == "" {
		return r.With("commands", terms)
	}
	return r.With("options", terms)
}

type tracing struct {
	Level trace.Level `arg:"" optional:"" enum:"steps,text,all,off," default:""`
}

func (c *tracing) run(_ context.Context, s *shell) report.Result {
	if c.Level != "" {
		s.Node.Trace(s.Console.Trace.Show(c.Level))
	}
	level := s.Console.Trace.Level()
	return report.Done("the trace is at level %s", level).With("level", level)
}
