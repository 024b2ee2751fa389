package shell

import (
	"cmp"
	"context"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// named is the NAME that may be left out.
type named struct {
	Name ring.Name `arg:"" optional:""`
}

// as runs a command under the name that was typed, or else under the peer's own.
func (s *shell) as(name ring.Name, do func(ring.Name) (report.Result, error)) report.Result {
	if name = cmp.Or(name, s.Node.Status().Name); name == "" {
		return notRegistered()
	}
	r, err := do(name)
	if err != nil {
		return report.Failed(err)
	}
	return r
}

func notRegistered() report.Result {
	return report.Failed(protocol.Failf(protocol.NotRegistered, "this peer is not registered; try: register NAME IP PORT"))
}

// Registration is the arguments of register, as typed.
type Registration struct {
	Name ring.Name `arg:""`
	IP   string    `arg:""`
	Port string    `arg:""`
}

type register struct {
	Registration
	wait peerhost.Wait
}

func (r *register) run(ctx context.Context, s *shell) report.Result {
	if err := s.Node.Register(ctx, r.Name, r.IP, r.Port, r.wait); err != nil {
		return report.Failed(err)
	}
	return s.registered()
}

func (s *shell) registered() report.Result {
	self := s.Node.Status()
	return report.Done("%s is registered at %s", self.Name, self.Addr).With("name", self.Name).With("address", self.Addr)
}

type setup struct {
	grammar.Setup
	command.SetupFlags
}

func (c *setup) run(ctx context.Context, s *shell) report.Result {
	if failure := c.Check(); failure != nil {
		return report.Failed(failure)
	}
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		env := s.env(protocol.MainTable)
		flags := c.Or(s.Defaults)
		file, err := flags.Read(ctx, env)
		if err != nil {
			return report.Result{}, err
		}
		defer file.Close()
		shape, meter := flags.Shape(c.N), env.Meter("storing", int64(command.RecordsIn(file)), command.Records)
		view, err := s.Node.Setup(ctx, peerhost.Setup{
			N: c.N, Name: name, Table: file.Table, Progress: meter.Set, Overlay: shape.Overlay, Backups: shape.Backups,
		})
		if meter.Stop(); err != nil {
			return report.Result{}, err
		}
		return command.SetUpResult(ctx, env, view, command.RecordsIn(file)), nil
	})
}

type join struct{ named }

func (c *join) run(ctx context.Context, s *shell) report.Result {
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		view, err := s.Node.Join(ctx, name, peerhost.ReportBusy)
		if err != nil {
			return report.Result{}, err
		}
		return report.Joined(name, view), nil
	})
}

type leave struct{ named }

func (c *leave) run(ctx context.Context, s *shell) report.Result {
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		view, err := s.Node.Leave(ctx, name, peerhost.ReportBusy)
		if err != nil {
			return report.Result{}, err
		}
		return report.Left(name, view), nil
	})
}

type teardown struct{ named }

func (c *teardown) run(ctx context.Context, s *shell) report.Result {
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		return report.Done("the DHT is deleted, and its members are Free"), s.Node.Teardown(ctx, name)
	})
}

type complete struct {
	named
	kind protocol.Kind
}

func (c *complete) run(ctx context.Context, s *shell) report.Result {
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		return report.Done("the server agrees"), s.Node.Typed(ctx, c.kind, name, "")
	})
}

type rebuilt struct {
	Name      ring.Name `arg:""`
	NewLeader ring.Name `arg:""`
}

func (c *rebuilt) run(ctx context.Context, s *shell) report.Result {
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		return report.Done("the server agrees"), s.Node.Typed(ctx, protocol.KindDHTRebuilt, name, c.NewLeader)
	})
}

// ending is an action after which the process may exit.
type ending interface {
	ends(s *shell, r report.Result) bool
}

type deregister struct{ named }

func (c *deregister) run(ctx context.Context, s *shell) report.Result {
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		return report.Done("%s is deregistered", name), s.Node.Deregister(ctx, name, peerhost.ReportBusy)
	})
}

func (*deregister) ends(_ *shell, r report.Result) bool { return r.Err == nil }

type quit struct{}

func (*quit) run(ctx context.Context, s *shell) report.Result {
	before := s.Node.Status()
	switch err := s.Node.Quit(ctx); {
	case err != nil:
		return report.Failed(err)
	case before.Name == "":
		return report.Done("this peer was not registered")
	case before.View != nil:
		return report.Done("%s has left the DHT, and is deregistered", before.Name)
	}
	return report.Done("%s is deregistered", before.Name)
}

// ends keeps a peer that could not go running, for the sake of its records. A Free
// peer may have some too: a last copy, or records that it keeps aside.
func (*quit) ends(s *shell, r report.Result) bool {
	self := s.Node.Status()
	return r.Err == nil || self.View == nil && !self.Evicted && self.Aside == 0
}
