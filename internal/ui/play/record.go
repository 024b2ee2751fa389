package play

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"reflect"
	"slices"
	"strconv"
	"time"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/sim/scenario"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// maxItems bounds the messages and datagrams of a film, which a browser has to hold.
	maxItems = 120_000
	// aftermath is how long the world runs on after the scenario, enough for a repair.
	// The film ends a lull after the last thing that happened, in which leases are renewed.
	aftermath = 8 * time.Second
	lull      = 600 * time.Millisecond
	// glance is how often the world is looked at while only heartbeats pass.
	glance = 50 * time.Millisecond
)

// staging are the lines that set the stage, while they stand first.
var staging = []string{"seed", "server", "peers", "clients", "dht", "file", "show", "delay", "wait"}

// recorder makes a film from a player's hooks.
type recorder struct {
	*film
	ctx    context.Context
	player *scenario.Player
	// stepOf is the index of the step on each line.
	stepOf map[int]int
	// sent has the messages of each identity, and datagrams what each flight stands for.
	sent      map[identity][]int
	datagrams []*sim.Datagram
	parts     parts
	decoder   decoder
	// landed is how many flights are known to be over.
	landed int

	// stirred is set by anything but a heartbeat, and active is when that last happened.
	stirred        bool
	active, looked time.Duration
	list           protocol.PeerList
	stopped        bool
}

type identity struct {
	from, to ring.Name
	kind, id string
	reply    bool
}

func record(ctx context.Context, s *scenario.Scenario) (*film, error) {
	f := &film{Title: s.Title(), Messages: []message{}, Flights: []flight{}, Results: []result{}, Moves: []move{}}
	r := &recorder{film: f, ctx: ctx, stepOf: map[int]int{}, sent: map[identity][]int{}, parts: parts{}, decoder: decoder{}}
	for f.Opening < len(s.Steps) && slices.Contains(staging, verb(s.Steps[f.Opening].Command)) {
		f.Opening++
	}
	r.player = scenario.NewPlayer(scenario.Options{Step: r.step, Sink: r.event, Sent: r.datagram, Result: r.result, Tick: r.tick})
	played, err := r.player.Play(s)
	if err == nil {
		r.step(scenario.Step{})
		r.active = r.world().Now()
		r.runOn()
	} else {
		f.Problem, f.cause, f.failedAt = err.Error(), cmp.Or(errors.Unwrap(err), err), len(f.Steps)-1
		f.Opening = min(f.Opening, f.failedAt)
		r.look()
	}
	if r.stopped {
		f.Problem = fmt.Sprintf("the film ends here, for it can hold only %d messages and datagrams; use fewer peers or records, or less time", maxItems)
		f.cause = errors.New(f.Problem)
	}
	if len(f.Frames) == 0 || ctx.Err() != nil {
		return nil, cmp.Or(ctx.Err(), error(protocol.Failf(protocol.BadRequest, "%s", f.Problem)))
	}
	for i, s := range played.Steps {
		f.Steps[i].Skipped = slices.Contains(s.Expected, scenario.Skipped)
	}
	played.Steps = append(played.Steps, s.Steps[len(played.Steps):]...)
	f.Text = played.Format()
	r.placeStraddlers()
	r.trim()
	return f, nil
}

// runOn plays the aftermath, as a part of the film's last step.
func (r *recorder) runOn() {
	for end := r.world().Now() + aftermath; r.world().Now() < end && !r.stopped; {
		r.world().Until(glance, func() bool { r.tick(); return r.stopped })
		if r.list.Phase == protocol.PhaseBusy || r.list.Moving != nil {
			end = min(r.world().Now(), r.Steps[len(r.Steps)-1].At+sim.CommandLimit) + aftermath
		}
	}
	r.active += lull
}

func (r *recorder) world() *sim.World { return r.player.World() }

func (r *recorder) now() moment { return moment{At: r.world().Now(), Step: len(r.Steps) - 1} }

func (r *recorder) rolling() bool { return len(r.Steps) > r.Opening && !r.stopped }

func (r *recorder) step(s scenario.Step) {
	if len(r.Steps) == r.Opening {
		r.look()
	}
	r.stepOf[s.Line], r.stirred = len(r.Steps), true
	r.Steps = append(r.Steps, step{At: r.world().Now(), Command: s.Command, Text: s.Text()})
}

// nameAt is how the film names the host at an address.
func (r *recorder) nameAt(addr netip.AddrPort, otherwise string) ring.Name {
	if h := r.world().HostAt(addr); h != nil {
		return r.player.Label(h)
	}
	return ring.Name(otherwise)
}

func (r *recorder) event(e trace.Event) {
	if !r.rolling() {
		return
	}
	switch e.Kind {
	case protocol.KindProbe.String(): // only a peer that seems to be dead is probed, which is worth seeing
		e.Quiet = false
	case protocol.KindAnnounce.String():
		e.Quiet = true
	case protocol.KindRaft.String(): // these are heartbeats, except in an election
		e.Quiet = activeRegistry(r.world()) != nil
	}
	if !e.Quiet {
		r.stirred, r.active = true, r.world().Now()
	}
	if e.Dir == trace.Recv || e.Dir == trace.Note && e.Quiet {
		return
	}
	self, _ := netip.ParseAddrPort(e.Addr) // without one, the name will do
	other, _ := netip.ParseAddrPort(e.PeerAddr)
	m := message{moment: r.now(), From: r.nameAt(self, e.Node), To: r.nameAt(other, e.Peer), Event: e}
	if e.Dir == trace.Send {
		id := identity{from: m.From, to: m.To, kind: e.Kind, id: e.ID, reply: e.Reply != ""}
		r.sent[id] = append(r.sent[id], len(r.Messages))
	}
	r.Messages = append(r.Messages, m)
}

func (r *recorder) datagram(d *sim.Datagram) {
	if !r.rolling() {
		return
	}
	f := flight{moment: r.now(), From: r.nameAt(d.From, d.From.String()), To: r.nameAt(d.To, d.To.String()), Due: d.Due, Bytes: len(d.Data)}
	for m := range d.Messages() {
		id := identity{from: f.From, to: f.To, kind: m.Kind.String(), reply: m.Role != protocol.RoleRequest}
		if m.ID != 0 {
			id.id = strconv.FormatUint(uint64(m.ID), 16)
		}
		sent := r.sent[id]
		if len(sent) == 0 {
			continue
		}
		// Messages leave in order, and one that has left before is being sent again.
		for len(sent) > 1 && r.Messages[sent[0]].flight != nil {
			sent = sent[1:]
		}
		r.sent[id], f.Messages = sent, append(f.Messages, sent[0])
		if known := &r.Messages[sent[0]]; known.flight == nil {
			known.flight, known.Fields = new(len(r.Flights)), r.decoder.fieldsOf(m, r.list.View)
		}
	}
	r.parts.see(&f, d.Data)
	if d.Lost {
		f.LostAt = new((d.Sent + d.Due) / 2)
	}
	r.Flights, r.datagrams = append(r.Flights, f), append(r.datagrams, d)
}

func (r *recorder) result(res scenario.Result) {
	if !r.rolling() {
		return
	}
	out := result{moment: r.now(), Of: r.stepOf[res.Line], OK: res.Failure == nil, Text: res.Summary, Path: res.Path, Notes: res.Notes}
	if res.Help != nil {
		out.Text, out.Help = res.Help.Summary, res.Help.Rows
	}
	if res.Failure != nil {
		out.Text = res.Failure.Error()
	}
	for i, cell := range res.Cells[:min(len(res.Cells), len(res.Columns))] {
		out.Text, out.Record = "", append(out.Record, field{res.Columns[i], cell})
	}
	r.Results, r.stirred, r.active = append(r.Results, out), true, out.At
}

func (r *recorder) tick() {
	if r.stopped {
		return
	}
	if r.ctx.Err() != nil || len(r.Messages)+len(r.Flights) > maxItems {
		r.stopped, r.active = true, r.world().Now()
		r.player.Stop()
	}
	if r.rolling() && (r.stirred || r.world().Now() >= r.looked+glance) {
		r.look()
	}
}

// look notes what has changed: in the world, and on the wire.
func (r *recorder) look() {
	now := r.now()
	r.stirred, r.looked = false, now.At
	for r.landed < len(r.Flights) && r.Flights[r.landed].Due < now.At {
		r.landed++
	}
	for i := r.landed; i < len(r.Flights); i++ {
		if r.datagrams[i].Lost && r.Flights[i].LostAt == nil {
			r.Flights[i].LostAt = new(now.At)
		}
	}
	before := r.list.View
	if registry := activeRegistry(r.world()); registry != nil {
		r.list = registry.List()
	}
	if m, changed := moved(r.world(), before, r.list.View); changed {
		m.moment = now
		r.Moves = append(r.Moves, m)
	}
	f := frame{moment: now, scene: sceneOf(r.player, r.list)}
	switch last := len(r.Frames) - 1; {
	case last >= 0 && reflect.DeepEqual(r.Frames[last].scene, f.scene):
	case last >= 0 && r.Frames[last].moment == now:
		r.Frames[last] = f
	default:
		r.Frames, r.active = append(r.Frames, f), max(r.active, now.At)
	}
}

// placeStraddlers finds the flights of the messages whose head is cut in two by the end
// of a datagram, and so was not seen. Each begins where the one before it does.
func (r *recorder) placeStraddlers() {
	before := map[[2]ring.Name]*flight{}
	for i := range r.Messages {
		m, way := &r.Messages[i], [2]ring.Name{r.Messages[i].From, r.Messages[i].To}
		switch f := before[way]; {
		case m.flight != nil:
			before[way] = &r.Flights[*m.flight]
		case f != nil && f.At >= m.At:
			f.Messages = append(f.Messages, i)
		}
	}
}

// trim ends the film once only heartbeats are left.
func (r *recorder) trim() {
	r.End = max(min(r.active, r.world().Now()), r.Steps[len(r.Steps)-1].At)
	r.Flights = slices.DeleteFunc(r.Flights, func(f flight) bool { return f.At > r.End })
	r.Messages = slices.DeleteFunc(r.Messages, func(m message) bool { return m.At > r.End })
}
