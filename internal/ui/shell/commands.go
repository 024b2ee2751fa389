package shell

import (
	"context"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// action is a command's arguments, as a struct that kong fills.
type action interface {
	run(ctx context.Context, s *shell) report.Result
}

// freeText is an action that takes the rest of its line as it stands.
type freeText interface {
	// take reports whether the text is enough.
	take(rest string) bool
}

// verb is one row of the help.
type verb struct {
	name, arguments, options, summary string
	// paths says that its arguments may be local paths.
	paths bool
	// blank returns an action to fill.
	blank func() action
}

const (
	tableOption = "--table NAME"
	csvOptions  = "--key COLUMN, --encoding NAME, --delimiter CHAR, --on-duplicate refuse|last, --raw"
)

func commands() []verb {
	return []verb{
		{"register", "NAME IP PORT", "", "bind the port, and register under this name", false, func() action { return &register{} }},
		{"setup-dht", "N [NAME]", "--data FILE, --empty, --overlay ring|chord, --backups K, " + csvOptions, "build a DHT of N peers, led by this one", true, func() action { return &setup{} }},
		{"query-dht", "[NAME [KEY]]", "", "ask for an entry peer, and look KEY up from there", false, func() action { return &queryDHT{} }},
		{"query", "KEY", "", "look a key up along the overlay", false, func() action { return &query{} }},
		{"get", "KEY", "", "the same, without query-dht, so a member may ask too", false, func() action { return &get{} }},
		{"find", "TEXT", "", "list the keys of the records that contain TEXT", false, func() action { return &find{} }},
		{"join-dht", "[NAME]", "", "become a member", false, func() action { return &join{} }},
		{"leave-dht", "[NAME]", "", "hand the records over, and become Free", false, func() action { return &leave{} }},
		{"teardown-dht", "[NAME]", "", "delete the DHT that this peer leads", false, func() action { return &teardown{} }},
		{"deregister", "[NAME]", "", "give up the name, and exit", false, func() action { return &deregister{} }},
		{"put", "KEY COLUMN=VALUE…", tableOption + ", --ttl D, --if-absent, --if-version V", "make or replace a record", false, func() action { return &put{} }},
		{"delete", "KEY", tableOption, "remove a record", false, func() action { return &remove{} }},
		{"load", "FILE", tableOption + ", " + csvOptions + ", --check", "add a CSV file's records to a table", true, func() action { return &load{} }},
		{"store-file", "PATH…", "", "keep files in the DHT, by base name", true, func() action { return &storeFile{} }},
		{"request", "NAME", "-o PATH, --force", "fetch a stored file", true, func() action { return &request{} }},
		{"status", "", "", "show this peer", false, func() action { return &status{} }},
		{"peers", "", "", "show everyone who is registered", false, func() action { return &peers{} }},
		{"table", "", tableOption, "list the records that this peer owns", false, func() action { return &table{} }},
		{"fingers", "", "", "show this peer's routing table", false, func() action { return &fingers{} }},
		{"trace", "[steps|text|all|off]", "", "choose how much of the trace is shown", false, func() action { return &tracing{} }},
		{"dht-complete", "[NAME]", "", "end a set-up; the peer sends this itself", false, func() action { return &complete{kind: protocol.KindDHTComplete} }},
		{"dht-rebuilt", "NAME NEW-LEADER", "", "end a leave or a join; the peer sends this itself", false, func() action { return &rebuilt{} }},
		{"teardown-complete", "[NAME]", "", "end a teardown; the peer sends this itself", false, func() action { return &complete{kind: protocol.KindTeardownComplete} }},
		{"help", "[COMMAND]", "", "list the commands, or one command's options", false, func() action { return &help{} }},
		{"quit", "", "", "leave the DHT, deregister and exit", false, func() action { return &quit{} }},
	}
}

func lookUp(name string) (verb, bool) {
	all := commands()
	i := slices.IndexFunc(all, func(c verb) bool { return strings.EqualFold(c.name, name) })
	if i < 0 {
		return verb{}, false
	}
	return all[i], true
}

func (c verb) usage() string { return strings.TrimSpace(c.name + " " + c.arguments) }

// refusal is the action of a line that cannot be carried out.
type refusal struct{ err error }

func (r refusal) run(context.Context, *shell) report.Result { return report.Failed(r.err) }

func refuse(format string, args ...any) action {
	return refusal{protocol.Failf(protocol.BadRequest, format, args...)}
}

// parse returns the name for the result line, and what to do. The action is nil
// for a blank line or a comment.
func parse(line string) (string, action) {
	word, rest := cutWord(line)
	if word == "" || word[0] == '#' {
		return "", nil
	}
	c, known := lookUp(word)
	if !known {
		return cli.Clip(word, 40), refuse("there is no such command; %s", advice(word))
	}
	if rest == "--help" {
		return c.name, &help{Command: c.name}
	}
	a := c.blank()
	if text, ok := a.(freeText); ok {
		if !text.take(rest) {
			return c.name, refuse("usage: %s", c.usage())
		}
		return c.name, a
	}
	words, err := split(rest)
	if c.paths {
		for i, word := range words {
			words[i] = expandHome(word)
		}
	}
	if err == nil {
		err = cli.ParseWords(a, words)
	}
	if err != nil {
		return c.name, refuse("%v; usage: %s", err, c.usage())
	}
	return c.name, a
}

type help struct {
	Command string `arg:"" optional:""`
}

func (h *help) run(context.Context, *shell) report.Result {
	if h.Command == "" {
		r, usages := report.Done("for a command's options, try: help COMMAND"), []string(nil)
		for _, c := range commands() {
			r.Details, usages = append(r.Details, []string{c.usage(), c.summary}), append(usages, c.usage())
		}
		return r.With("commands", usages)
	}
	c, known := lookUp(h.Command)
	if !known {
		return report.Refused("there is no command %q; %s", cli.Clip(h.Command, 40), advice(h.Command))
	}
	r := report.Done("%s: %s", c.usage(), c.summary)
	for _, option := range c.optionList() {
		r.Details = append(r.Details, []string{option})
	}
	return r.With("options", c.optionList())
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

func (c verb) optionList() []string {
	if c.options == "" {
		return []string{}
	}
	return strings.Split(c.options, ", ")
}
