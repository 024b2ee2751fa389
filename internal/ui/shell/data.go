package shell

import (
	"context"
	"errors"
	"strings"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// env goes along the overlay, as everything typed at a peer does.
func (s *shell) env(table string) command.Env {
	return command.Env{Client: s.Node.Client(false), Table: table, Notef: s.Console.Notef, Bars: s.Console.Bars()}
}

// do runs a task for a registered peer.
func (s *shell) do(ctx context.Context, t command.Task, table string) report.Result {
	if s.Node.Status().Name == "" {
		return notRegistered()
	}
	return t.Do(ctx, s.env(table))
}

type query struct{ key string }

func (q *query) Take(rest string) bool {
	q.key = grammar.Unquote(rest)
	return rest != ""
}

func (q *query) run(ctx context.Context, s *shell) report.Result {
	record, err := s.Node.Query(ctx, q.key)
	return report.Lookup(record, err, "find "+record.Key)
}

// get is dhtctl's word for a lookup, and like it needs no entry peer from the server.
type get struct{ query }

func (g *get) run(ctx context.Context, s *shell) report.Result {
	if s.Node.Status().Name == "" {
		return notRegistered()
	}
	record, err := s.Node.Client(false).Table(protocol.MainTable).Get(ctx, g.key)
	return report.Lookup(record, err, "find "+record.Key)
}

type queryDHT struct {
	typed  string
	name   ring.Name
	query  query
	hasKey bool
}

func (q *queryDHT) Take(rest string) bool {
	name, key := grammar.CutWord(rest)
	q.typed, q.name, q.hasKey = rest, ring.Name(grammar.Unquote(name)), q.query.Take(key)
	return true
}

func (q *queryDHT) run(ctx context.Context, s *shell) report.Result {
	return s.as(q.name, func(name ring.Name) (report.Result, error) {
		entry, err := s.Node.QueryDHT(ctx, name)
		if self := s.Node.Status().Name; name != "" && name != self && errors.Is(err, protocol.NotRegistered) {
			failure := protocol.Failf(protocol.NotRegistered, "query-dht takes a peer's name, and no peer is registered as %q; to look a key up, try: query %s",
				text.Clip(string(name), 40), text.Clip(q.typed, 80))
			if err = failure; self == "" {
				failure.Message += ", but first: register NAME IP PORT"
			}
		}
		if err == nil && q.hasKey {
			return q.query.run(ctx, s), nil
		}
		if q.hasKey {
			return report.Lookup(client.Record{Key: ring.NormalizeKey(q.query.key)}, err, ""), nil
		}
		return report.Done("the entry peer is %s at %s; next: query KEY", entry.Name, entry.Addr).
			With("entry", entry.Name).With("address", entry.Addr), err
	})
}

type find struct{ text string }

func (f *find) Take(rest string) bool {
	f.text = grammar.Unquote(rest)
	return rest != ""
}

func (f *find) run(ctx context.Context, s *shell) report.Result {
	return s.do(ctx, command.Find{Text: []string{f.text}}, protocol.MainTable)
}

type inTable struct {
	Table string `default:"main" placeholder:"NAME" help:"The table (default: main)."`
}

type put struct {
	command.Put
	inTable
}

func (c *put) run(ctx context.Context, s *shell) report.Result { return s.do(ctx, c, c.Table) }

// remove takes its key in several words, as query does.
type remove struct {
	Key []string `arg:""`
	inTable
}

func (c *remove) run(ctx context.Context, s *shell) report.Result {
	return s.do(ctx, command.Delete{Key: strings.Join(c.Key, " ")}, c.Table)
}

type load struct {
	command.Load
	inTable
}

func (c *load) run(ctx context.Context, s *shell) report.Result {
	if c.CheckOnly {
		return c.Do(ctx, s.env(c.Table))
	}
	return s.do(ctx, c, c.Table)
}

type storeFile struct{ command.StoreFile }

func (c *storeFile) run(ctx context.Context, s *shell) report.Result { return s.do(ctx, c, "") }

type request struct{ command.Request }

func (c *request) run(ctx context.Context, s *shell) report.Result { return s.do(ctx, c, "") }

type status struct{}

func (*status) run(_ context.Context, s *shell) report.Result { return report.Self(s.Node.Status()) }

type peers struct{}

func (*peers) run(ctx context.Context, s *shell) report.Result {
	return command.Status{}.Do(ctx, s.env(""))
}

// asMember runs a command that only a member has an answer to.
func (s *shell) asMember(do func(*ring.View, ring.ID) report.Result) report.Result {
	switch self := s.Node.Status(); {
	case self.Name == "":
		return notRegistered()
	case self.View == nil:
		return report.Failed(protocol.Failf(protocol.NotMember, "%s is not a member of a DHT; try: join-dht", self.Name))
	default:
		return do(self.View, self.ID)
	}
}

type table struct{ inTable }

func (c *table) run(ctx context.Context, s *shell) report.Result {
	return s.asMember(func(v *ring.View, id ring.ID) report.Result {
		return s.do(ctx, command.List{Peer: v.Members[id].Name}, c.Table)
	})
}

type fingers struct{}

func (*fingers) run(_ context.Context, s *shell) report.Result { return s.asMember(report.Fingers) }
