package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Options let a caller follow a run. Any of them may be left out.
type Options struct {
	// Sink gets every event, the quiet ones too.
	Sink trace.Sink
	// Limit bounds the simulated time; an hour by default.
	Limit time.Duration
	// Step is called as a step begins, and Result as a typed command ends.
	Step   func(Step)
	Result func(Result)
	// Tick is called after everything that happens in the world.
	Tick func()
	// Sent is the world's Watch.
	Sent func(*sim.Datagram)
}

// Result is how a typed command ended.
type Result struct {
	Line          int
	Host, Command string
	Failure       *protocol.Failure
	Summary       string
	// Columns and Cells are those of a record that was read, and Path the way of its query.
	Columns, Cells, Path []string
	// Notes say what was guessed of a file.
	Notes []string
	Help  *grammar.Help
}

// String is the result's line in the expected output. It leaves out a failure's wording.
func (r Result) String() string {
	line := fmt.Sprintf("%s: %s %s", r.Host, trace.Success, r.Command)
	if r.Failure != nil {
		line = fmt.Sprintf("%s: %s %s %s", r.Host, trace.Failure, r.Command, r.Failure.Reason)
	}
	if r.Summary != "" {
		line += ": " + r.Summary
	}
	if r.Path != nil {
		line += " (by way of " + strings.Join(r.Path, ", ") + ")"
	}
	return line
}

// Player plays one scenario.
type Player struct {
	options Options
	cfg     sim.Config
	world   *sim.World
	// madeAt is later than zero if the servers had to elect one of themselves first.
	madeAt time.Duration
	step   Step
	output transcript
	// running are the typed commands that have not ended.
	running []*typed
	// failure is that of a command which a trigger ran.
	failure error

	// via is the entry peer that the server is to name.
	via *sim.Host
	// names are those under which peers registered.
	names map[*sim.Host]ring.Name
	// entrances are those that a query-dht with no key got, for the next query.
	entrances map[*sim.Host]protocol.Entrance
	files     map[string]string
	disks     diskCopies
	ledger    ledger
	sample    Sample
	// ahead is the step that is playing, and those after it.
	ahead []Step
	// skippedAt is when an until last gave up.
	skippedAt time.Duration
}

// NewPlayer returns a player whose world has only a server.
func NewPlayer(options Options) *Player {
	p := &Player{options: options, files: map[string]string{}, names: map[*sim.Host]ring.Name{}, disks: diskCopies{}, entrances: map[*sim.Host]protocol.Entrance{}}
	p.options.Limit = cmp.Or(options.Limit, time.Hour)
	p.cfg = sim.Config{Seed: 1, Network: sim.Network{MinDelay: time.Millisecond, MaxDelay: time.Millisecond}, Level: trace.Text, Order: p.order}
	if options.Sink != nil {
		p.cfg.Level = trace.All
	}
	p.cfg.Sink = func(e trace.Event) {
		if p.output.see(e, p.world); options.Sink != nil {
			options.Sink(e)
		}
	}
	p.makeWorld()
	return p
}

func (p *Player) makeWorld() {
	p.world = sim.New(p.cfg)
	p.world.Watch, p.madeAt = p.options.Sent, p.world.Now()
}

// World is the simulated world. The lines seed and server replace it.
func (p *Player) World() *sim.World { return p.world }

// order seats peers in the order in which the scenario named them.
func (p *Player) order(members []ring.Member) {
	rank := func(m ring.Member) int {
		if p.via != nil && p.world.Host(m) == p.via {
			return -1
		}
		return slices.Index(p.world.Peers, p.world.Host(m))
	}
	slices.SortFunc(members, func(a, b ring.Member) int { return rank(a) - rank(b) })
}

// Play runs a scenario, and returns it with the real output in place of the expected.
func (p *Player) Play(s *Scenario) (*Scenario, error) {
	played := &Scenario{Name: s.Name}
	for i, step := range s.Steps {
		p.ahead = s.Steps[i:]
		err := p.play(step)
		step.Expected = p.output.take()
		if played.Steps = append(played.Steps, step); err != nil {
			return played, s.errorAt(step.Line, err)
		}
	}
	return played, nil
}

func (p *Player) play(step Step) error {
	if p.step = step; p.options.Step != nil {
		p.options.Step(step)
	}
	if step.Command == "" {
		return nil
	}
	c, err := parseCommand(step.Command)
	if err == nil {
		err = p.carryOut(c, step.Line)
	}
	if p.tick(); err == nil && p.world.Now() >= p.options.Limit {
		err = fmt.Errorf("a scenario may last %s of simulated time", p.options.Limit)
	}
	return errors.Join(err, p.failure)
}

func (p *Player) carryOut(c command, line int) error {
	if c.world != nil {
		return c.world.run(p)
	}
	h, err := p.host(c.host)
	if err != nil {
		return err
	}
	if t := p.begin(h, c, line); !c.background {
		p.await(t)
	}
	return nil
}

// run lets time pass until done, and reports whether that came within the limit.
func (p *Player) run(limit time.Duration, done func() bool) bool {
	return p.world.Until(max(min(limit, p.options.Limit-p.world.Now()), 0), func() bool {
		p.tick()
		return done()
	})
}

func never() bool { return false }

func (p *Player) tick() {
	for i := 0; i < len(p.running); i++ {
		if t := p.running[i]; t.host.Requester != t.requester {
			t.fail(protocol.Unavailable, "the process has ended")
			i--
		}
	}
	if p.options.Tick != nil {
		p.options.Tick()
	}
}

// operator is the client that needs no introduction.
const operator = "dhtctl"

func (p *Player) host(name string) (*sim.Host, error) {
	switch h := p.find(name); {
	case h != nil:
		return h, nil
	case name == operator:
		return p.world.AddNamedClient(operator), nil
	}
	return nil, fmt.Errorf("there is no host %.40q; start it with: peers NAME", name)
}

func (p *Player) hosts(names ...string) (hosts []*sim.Host, _ error) {
	for _, name := range names {
		h, err := p.host(name)
		if err != nil {
			return nil, err
		}
		hosts = append(hosts, h)
	}
	return hosts, nil
}

// typed is a command that is running at a host.
type typed struct {
	*Player
	host *sim.Host
	// requester is that of the process at which it was typed.
	requester *requester.Requester
	// again, unless it is nil, begins the command anew if its table turns out to be of the past.
	again  func()
	result Result
	// recorded is its result in the scenario as it was saved, if it has one.
	recorded string
	ended    bool
}

func (p *Player) begin(h *sim.Host, c command, line int) *typed {
	t := &typed{Player: p, host: h, requester: h.Requester, result: Result{Line: line, Host: string(h.Name), Command: c.verb}}
	t.result.Host = cmp.Or(c.host, t.result.Host)
	t.recorded, p.running = p.recordedResult(t.result, c.background), append(p.running, t)
	_, forPeers := c.typed.(peerCommand)
	switch {
	case !h.Running():
		t.fail(protocol.Unavailable, "%s is not running", p.NameOf(h))
	case h.Requester == nil || forPeers && h.Peer == nil:
		t.fail(protocol.BadRequest, "%s does not take %s; type it at a peer", h.Name, c.verb)
	default:
		h.Do(func() { c.typed.begin(t) })
	}
	return t
}

func (p *Player) await(t *typed) {
	if !p.run(sim.CommandLimit, func() bool { return t.ended }) {
		t.result.Summary = "it hangs"
		t.fail(protocol.Timeout, "there is no result after %s", sim.CommandLimit)
	}
}

func (t *typed) fail(reason protocol.Reason, format string, args ...any) {
	t.finish(protocol.Failf(reason, format, args...))
}

func (t *typed) finish(failure *protocol.Failure) {
	if t.ended {
		return
	}
	if again := t.again; again != nil && failure != nil && failure.Reason == protocol.Outdated {
		t.again = nil
		again()
		return
	}
	t.ended, t.result.Failure = true, failure
	t.running = slices.DeleteFunc(t.running, func(other *typed) bool { return other == t })
	t.output.print(text.Escape(t.result.String()))
	if t.options.Result != nil {
		t.options.Result(t.result)
	}
}
