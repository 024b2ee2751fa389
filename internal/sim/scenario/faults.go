package scenario

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// HostList names the hosts that a fault befalls.
type HostList struct {
	Hosts []string `arg:""`
}

func (l HostList) each(p *Player, do func(*sim.Host)) error {
	hosts, err := p.hosts(l.Hosts...)
	for _, h := range hosts {
		do(h)
	}
	return err
}

type hostFault struct {
	HostList
	note  string
	steps []func(*sim.Host)
}

func onHosts(note string, steps ...func(*sim.Host)) func() worldAction {
	return func() worldAction { return &hostFault{note: note, steps: steps} }
}

func (f *hostFault) run(p *Player) error {
	return f.each(p, func(h *sim.Host) {
		h.Notef("%s", f.note)
		for _, step := range f.steps {
			step(h)
		}
	})
}

// disk sets all that is wrong with a disk; with no flag it is mended.
type disk struct {
	HostList
	Slow          time.Duration
	Full, Damaged bool
}

func (d *disk) run(p *Player) error {
	return d.each(p, func(h *sim.Host) {
		h.DiskFaults = sim.DiskFaults{SyncDelay: min(max(d.Slow, 0), p.options.Limit), DiskFull: d.Full, DiskDamaged: d.Damaged}
	})
}

type diskCopies map[*sim.Host]journal.Memory

type copyDisk struct{ HostList }

func (c *copyDisk) run(p *Player) error {
	return c.each(p, func(h *sim.Host) { p.disks[h] = h.CopyDisk() })
}

// olderDisk kills a process, and puts back what copy-disk took.
type olderDisk struct {
	Host string `arg:""`
}

func (o *olderDisk) run(p *Player) error {
	h := p.find(o.Host)
	older, ok := p.disks[h]
	if !ok {
		return fmt.Errorf("there is no copy; first: copy-disk %.40s", o.Host)
	}
	h.Notef("the process is killed, and an older copy of its disk is put back")
	h.Wipe()
	h.Disk = older
	p.disks[h] = h.CopyDisk()
	return nil
}

// clock sets how fast a clock runs; 1 is true.
type clock struct {
	Host string  `arg:""`
	Rate float64 `arg:""`
}

func (c *clock) run(p *Player) error {
	if !(0.5 <= c.Rate && c.Rate <= 2) {
		return errors.New("a clock's rate is from 0.5 to 2")
	}
	return HostList{[]string{c.Host}}.each(p, func(h *sim.Host) { h.SetDrift(int(c.Rate*1000+0.5) - 1000) })
}

// cut parts one host from some others.
type cut struct {
	From string `arg:""`
	HostList
	OneWay bool
}

func (c *cut) run(p *Player) error {
	from, err := p.host(c.From)
	if err != nil {
		return err
	}
	return c.each(p, func(to *sim.Host) {
		from.Notef("the way to %s is cut", to.Name)
		if p.world.Cut(from, to); !c.OneWay {
			p.world.Cut(to, from)
		}
	})
}

type partition struct{ HostList }

func (c *partition) run(p *Player) error {
	var side []*sim.Host
	err := c.each(p, func(h *sim.Host) {
		h.Notef("a partition cuts off %s", strings.Join(c.Hosts, ", "))
		side = append(side, h)
	})
	p.world.Partition(side...)
	return err
}

type heal struct{}

func (*heal) run(p *Player) error {
	p.world.Heal()
	return nil
}

type loss struct {
	Share float64 `arg:""`
}

func (l *loss) run(p *Player) error {
	if !(0 <= l.Share && l.Share <= 1) {
		return errors.New("loss is from 0 to 1, such as 0.2")
	}
	p.world.Network.Loss = l.Share
	return nil
}

// delay is the time that a datagram takes, or the range from which that is drawn.
type delay struct {
	Least time.Duration `arg:""`
	Most  time.Duration `arg:"" optional:""`
}

func (d *delay) run(p *Player) error {
	if d.Least < time.Microsecond || max(d.Least, d.Most) > time.Minute {
		return errors.New("a delay is from 1us to 1m")
	}
	p.world.Network.MinDelay, p.world.Network.MaxDelay = d.Least, max(d.Least, d.Most)
	return nil
}

// link slows down what some hosts send.
type link struct {
	HostList
	Mbit uint16 `required:""`
}

func (l *link) run(p *Player) error {
	return l.each(p, func(h *sim.Host) { h.Up = sim.NewLink(int(l.Mbit)*sim.Mbit, 50*time.Millisecond, 0) })
}

// Pattern picks out messages. A host may be *, for any.
type Pattern struct {
	From  string `arg:""`
	To    string `arg:""`
	Kind  kind   `arg:"" optional:""`
	Reply bool
	// Skip lets that many datagrams pass first.
	Skip uint16
}

func (m Pattern) resolve(p *Player) (sim.Pattern, error) {
	var err error
	end := func(name string) *sim.Host {
		if name == "*" {
			return nil
		}
		h, missing := p.host(name)
		err = errors.Join(err, missing)
		return h
	}
	pattern := sim.Pattern{From: end(m.From), To: end(m.To), Kind: protocol.Kind(m.Kind), Reply: m.Reply}
	return pattern, err
}

// drop loses the oldest such message that is on its way, or else the next. With no
// kind it loses all that is on its way, and with --all it goes on until heal.
type drop struct {
	Pattern
	All bool
}

func (c *drop) run(p *Player) error {
	pattern, err := c.resolve(p)
	if err != nil {
		return err
	}
	flying := slices.DeleteFunc(p.world.InFlight(), func(d *sim.Datagram) bool { return !pattern.Matches(d) })
	passed := min(int(c.Skip), len(flying))
	for _, d := range flying[passed:] {
		if d.Lost = true; c.Kind != 0 && !c.All {
			return nil
		}
	}
	if c.Kind != 0 || c.All {
		p.world.Set(sim.Trap{Pattern: pattern, Skip: int(c.Skip) - passed, Drop: true, Lasting: c.All})
	}
	return nil
}

// trigger carries out a command at the moment of a message.
type trigger struct {
	Pattern
	moment sim.Moment
	then   command
}

func (t *trigger) cutCommand(line string) (pattern string, err error) {
	pattern, then, found := strings.Cut(line, ": ")
	if !found {
		return "", errors.New("say what is to happen, as in: on server bob seal: kill bob")
	}
	if t.then, err = parseCommand(strings.TrimSpace(then)); err != nil {
		return "", err
	}
	if _, waits := t.then.world.(waiting); waits {
		return "", errors.New("no time can pass at the moment of a message; use until")
	}
	t.then.background = true
	return pattern, nil
}

func (t *trigger) run(p *Player) error {
	pattern, err := t.resolve(p)
	if line := p.step.Line; err == nil {
		p.world.Set(sim.Trap{Pattern: pattern, Moment: t.moment, Skip: int(t.Skip), Then: func() {
			if err := p.carryOut(t.then, line); err != nil {
				p.failure = fmt.Errorf("the command of line %d: %w", line, err)
			}
		}})
	}
	return err
}
