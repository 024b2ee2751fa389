package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// This file has the rest of the shell's commands, for whoever types at dhtctl play.

// Stop ends the run early, from the Tick hook. Play then reports that time is up.
func (p *Player) Stop() {
	p.options.Limit = p.world.Now()
	for _, h := range p.world.Hosts() {
		h.PowerOff()
	}
}

// atPeer is a command with no NAME that only a peer takes.
type atPeer struct{}

func (atPeer) needsPeer() {}

func (t *typed) succeed(format string, args ...any) {
	t.result.Summary = fmt.Sprintf(format, args...)
	t.finish(nil)
}

func (t *typed) asMember(do func(peer.Status)) {
	if s := t.host.Peer.Status(); s.View != nil {
		do(s)
		return
	}
	t.fail(protocol.NotMember, "%s is not a member of a DHT; try: join-dht", t.NameOf(t.host))
}

// ownVerbs are the commands that the simulator has beside the shell's.
var ownVerbs = []grammar.Verb{
	{Name: "check", Summary: "read every key that was loaded or written, and count those that are right"},
	{Name: "traffic", Arguments: "[KEY…]", Summary: "read and write in turn, and fail if a request waits for long"},
	{Name: "members", Summary: "show what the server says of the DHT"},
	{Name: "create-table", Arguments: "NAME", Summary: "make an empty table"},
	{Name: "drop-table", Arguments: "NAME", Summary: "delete a table"},
	{Name: "evict", Arguments: "NAME", Summary: "take a member out of the ring"},
	{Name: "rebalance", Summary: "space the members evenly, on chord"},
	{Name: "set-backups", Arguments: "K", Summary: "change the number of backups"},
	{Name: "accept-loss", Summary: "give up the records whose holders all died"},
	{Name: "discard", Arguments: "NAME", Summary: "delete the records that a peer keeps aside"},
	{Name: "sigterm", Summary: "step down and exit, as a peer with a data folder does"},
}

func allVerbs() []grammar.Verb { return slices.Concat(grammar.Verbs(), ownVerbs) }

// verbOf describes one of hostVerbs. One that only tests use has no help.
func verbOf(name string) grammar.Verb {
	for _, v := range allVerbs() {
		if v.Name == name {
			return v
		}
	}
	return grammar.Verb{Name: name}
}

// OptionsOf lists the options that a command takes in the simulator.
func OptionsOf(v grammar.Verb) []grammar.Option { return grammar.OptionsOf(hostVerbs[v.Name]()) }

type help struct {
	Command string `arg:"" optional:""`
}

func (c *help) begin(t *typed) {
	page, failure := grammar.HelpFor(c.Command, allVerbs(), OptionsOf)
	if failure == nil {
		t.result.Summary, t.result.Help = page.Summary, &page
	}
	if c.Command == "" {
		t.result.Summary = "the commands are " + strings.Join(slices.Sorted(maps.Keys(hostVerbs)), ", ")
	}
	t.finish(failure)
}

type tracing struct {
	Level string `arg:"" optional:"" enum:"steps,text,all,off," default:""`
}

func (*tracing) begin(t *typed) { t.succeed("the simulator keeps the whole trace, at any level") }

type status struct{ atPeer }

func (*status) begin(t *typed) {
	switch s := t.host.Peer.Status(); {
	case s.Name == "":
		t.succeed("this peer is not registered")
	case s.View == nil:
		t.succeed("%s is %s", s.Name, s.State)
	default:
		v := s.View
		t.succeed("%s is %s, with id %d of %d; left %s, right %s; %s and %s", s.Name, s.State, s.ID, v.Size(),
			v.Members[v.Step(s.ID, -1)].Name, v.Members[v.Step(s.ID, 1)].Name, text.Count(s.Records, "record"), text.Count(s.Backups, "backup"))
	}
}

type fingers struct{ atPeer }

func (*fingers) begin(t *typed) {
	t.asMember(func(s peer.Status) {
		next := []ring.Name{s.View.Members[s.View.Step(s.ID, 1)].Name}
		for _, f := range s.View.Fingers(s.ID) {
			next = append(next, s.View.Members[f.Successor].Name)
		}
		t.succeed("on %s, %s forwards to %s", s.View.Overlay, s.Name, text.Join(slices.Compact(next), ", "))
	})
}

// ownRecords is the shell's table.
type ownRecords struct {
	atPeer
	InTable
}

func (c *ownRecords) begin(t *typed) {
	t.asMember(func(s peer.Status) { t.scan(s.View, c.Table, s.View.Members[s.ID:s.ID+1], "") })
}

type find struct{ freeText }

func (c *find) begin(t *typed) {
	t.refresh(func(view *ring.View) { t.scan(view, protocol.MainTable, view.Members, c.text) })
}

// scan ends the command with the keys of the members' records that contain a text.
func (t *typed) scan(view *ring.View, name string, members []ring.Member, match string) {
	const listed = 60
	table := view.Table(name)
	if table == nil {
		t.fail(protocol.NotFound, "there is no table %q", name)
		return
	}
	var keys []string
	var ask func(cursor uint64)
	got := func(page protocol.Page, failure *protocol.Failure) {
		for e := range page.Entries.All() {
			keys = append(keys, string(e.Key))
		}
		if page.Next == 0 {
			members = members[1:]
		}
		switch slices.Sort(keys); {
		case failure != nil:
			t.finish(failure)
		case len(members) > 0:
			ask(page.Next)
		case len(keys) > listed:
			t.succeed("%s: %s; …", text.Count(len(keys), "record"), strings.Join(keys[:listed], "; "))
		default:
			t.succeed("%s", strings.TrimSuffix(text.Count(len(keys), "record")+": "+strings.Join(keys, "; "), ": "))
		}
	}
	ask = func(cursor uint64) {
		req := protocol.Scan{Ref: protocol.RefOf(view), Table: table.ID, Cursor: cursor, Match: match, KeysOnly: true}
		t.requester.Endpoint().Call(members[0].Addr, protocol.KindScan, protocol.Encode(req), 0, transport.Typed(got))
	}
	ask(0)
}

// quit leaves and deregisters. The process stays, so that it can register again.
type quit struct{ atPeer }

func (*quit) begin(t *typed) {
	p := t.host.Peer
	s := p.Status()
	deregister := func(_ peer.Result, failure *protocol.Failure) {
		if failure != nil || s.Name == "" {
			t.finish(failure)
			return
		}
		p.Deregister(s.Name, t.changed)
	}
	if s.View == nil {
		deregister(peer.Result{}, nil)
		return
	}
	p.Leave(s.Name, deregister)
}
