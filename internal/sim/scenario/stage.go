package scenario

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// The lines in this file set the stage, and let time pass.

// Bounds that keep a mistyped scenario from using up the machine.
const (
	maxHosts    = 100
	maxStandbys = 4
	maxRows     = 100_000
	maxRowBytes = 256 << 20
)

func (p *Player) remake() error {
	if len(p.world.Hosts()) > len(p.world.Servers) || p.world.Now() > p.madeAt {
		return errors.New("seed and server must come before the hosts start and time passes")
	}
	p.cfg.Network = p.world.Network
	p.makeWorld()
	return nil
}

type seed struct {
	Seed uint64 `arg:""`
}

func (s *seed) run(p *Player) error {
	p.cfg.Seed = s.Seed
	return p.remake()
}

type server struct {
	StateDir, Elect         bool
	Standbys                uint
	FailAfter, PingInterval time.Duration
}

func (s *server) run(p *Player) error {
	if s.Standbys > maxStandbys {
		return fmt.Errorf("a scenario has at most %d standbys", maxStandbys)
	}
	if p.cfg.Elect = s.Elect; s.Elect && s.Standbys == 0 {
		return errors.New("--elect needs --standbys, such as 2")
	}
	usual := protocol.DefaultTiming()
	p.cfg.DurableServer, p.cfg.Standbys, p.cfg.Timing = s.StateDir, int(s.Standbys), usual
	p.cfg.Timing.FailAfter, p.cfg.Timing.PingInterval = cmp.Or(s.FailAfter, usual.FailAfter), cmp.Or(s.PingInterval, usual.PingInterval)
	if err := p.cfg.Timing.Validate(); err != nil {
		return err
	}
	return p.remake()
}

func (p *Player) checkNewHost(name ring.Name) error {
	switch {
	case p.started(name) != nil:
		return fmt.Errorf("there is a host %s already", name)
	case len(p.world.Hosts()) >= maxHosts:
		return fmt.Errorf("a scenario has at most %d hosts", maxHosts)
	}
	return protocol.CheckName(name)
}

// PeerFlags are those of dhtpeer.
type PeerFlags struct {
	DataDir   bool
	MaxMemory uint32
}

type peers struct {
	Names []ring.Name `arg:""`
	PeerFlags
	Zone string
	// Registered saves a register for each.
	Registered bool
}

func (c *peers) run(p *Player) error {
	for _, name := range c.Names {
		if err := p.checkNewHost(name); err != nil {
			return err
		}
		h := p.world.AddNamedPeer(name, sim.PeerOptions{Durable: c.DataDir, MaxMemory: int64(c.MaxMemory), Zone: c.Zone})
		if !c.Registered {
			continue
		}
		if err := p.silently(h, "register", &register{}); err != nil {
			return err
		}
	}
	return nil
}

// silently carries out a command that only sets the stage, and has to succeed.
func (p *Player) silently(h *sim.Host, verb string, action hostAction) error {
	output := p.output
	p.output = transcript{}
	t := p.begin(h, command{verb: verb, typed: action}, p.step.Line)
	p.await(t)
	if p.output = output; t.result.Failure != nil {
		return fmt.Errorf("%s at %s: %w", verb, h.Name, t.result.Failure)
	}
	return nil
}

type clients struct {
	Names []ring.Name `arg:""`
}

func (c *clients) run(p *Player) error {
	for _, name := range c.Names {
		if err := p.checkNewHost(name); err != nil {
			return err
		}
		p.world.AddNamedClient(name)
	}
	return nil
}

// dht starts and registers the next N of alice, bob, carol…, has the first set them
// up, and lets a second pass.
type dht struct {
	N uint8 `arg:""`
	PeerFlags
	SetupFlags
}

func (c *dht) run(p *Player) error {
	first := len(p.world.Peers)
	all := peers{PeerFlags: c.PeerFlags, Registered: true}
	for i := range max(int(c.N), 1) {
		all.Names = append(all.Names, text.NthName(first+i))
	}
	err := all.run(p)
	if err == nil {
		err = p.silently(p.world.Peers[first], "setup-dht", &setup{Setup: grammar.Setup{N: int(c.N)}, SetupFlags: c.SetupFlags})
	}
	p.run(time.Second, never)
	return err
}

// waiting is a line that lets time pass, which a trigger cannot.
type waiting interface{ waits() }

func (*peers) waits()  {}
func (*dht) waits()    {}
func (*wait) waits()   {}
func (*until) waits()  {}
func (*settle) waits() {}

// wait lets time pass, or else waits for the commands that end in &.
type wait struct {
	Time *time.Duration `arg:"" optional:""`
}

func (w *wait) run(p *Player) error {
	if w.Time != nil {
		p.run(*w.Time, never)
		return nil
	}
	for len(p.running) > 0 {
		p.await(p.running[0])
	}
	return nil
}

// until waits for a message to be sent, or with --handled for its receiver to act on it.
type until struct {
	Pattern
	Handled bool
	// OrSkip goes on without the message, once no command is left that could send it.
	OrSkip bool
}

// Skipped is the output of an until whose message never came.
const Skipped = "no such message"

// skipAfter is longer than any silence of a DHT that is repairing itself.
const skipAfter = 8 * time.Second

func (u *until) run(p *Player) error {
	pattern, err := u.resolve(p)
	if err != nil {
		return err
	}
	sprung := false
	trap := sim.Trap{Pattern: pattern, Skip: int(u.Skip), Then: func() { sprung = true }}
	if u.Handled {
		trap.Moment = sim.Handled
	}
	// One silence is enough for a run of untils that are all skipped.
	giveUpAt := p.world.Now() + skipAfter
	if p.skippedAt == p.world.Now() && p.skippedAt > 0 {
		giveUpAt = p.skippedAt
	}
	trap.Lasting = u.OrSkip // so that it is not counted among those that never sprang
	p.world.Set(trap)
	p.run(sim.CommandLimit, func() bool { return sprung || u.OrSkip && len(p.running) == 0 && p.world.Now() >= giveUpAt })
	switch {
	case sprung:
	case u.OrSkip:
		p.skippedAt = p.world.Now()
		p.output.print(Skipped)
	default:
		return errors.New("there is no such message")
	}
	return nil
}

// settle waits until the DHT is at rest and whole, with N members if that is given.
type settle struct {
	N      int           `arg:"" optional:""`
	Within time.Duration `default:"30s"`
}

func (s *settle) run(p *Player) error {
	const every = 50 * time.Millisecond
	for left := min(s.Within, p.options.Limit); left >= 0; left -= every {
		if p.world.Healthy() == nil && (s.N == 0 || p.world.View().Size() == s.N) {
			p.output.print("settled: " + names(p.world.View()))
			return nil
		}
		p.run(every, never)
	}
	p.output.print("not settled")
	return nil
}

func names(view *ring.View) string {
	names := make([]ring.Name, view.Size())
	for i, m := range view.Members {
		names[i] = m.Name
	}
	return text.Join(names, " ")
}
