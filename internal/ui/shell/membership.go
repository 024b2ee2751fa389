package shell

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/ringdht/ringdht/internal/dataset"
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
	self := s.Node.Status()
	return report.Done("%s is registered at %s", self.Name, self.Addr).With("name", self.Name).With("address", self.Addr)
}

// defaultBackups lets two neighbours die at once.
const defaultBackups = 2

// SetupFlags are the options of setup-dht, which dhtpeer takes as defaults.
type SetupFlags struct {
	Data    string       `placeholder:"FILE" help:"The CSV file to load (default: the built-in country table)."`
	Overlay ring.Overlay `enum:"ring,chord," default:"" placeholder:"ring|chord" help:"How keys are placed and requests routed (default: ring)."`
	Backups *int         `placeholder:"K" help:"Copies of each record beside its owner's (default: 2)."`
	command.CSV
}

// Validate is called by kong.
func (f SetupFlags) Validate() error {
	if f.Backups != nil && (*f.Backups < 0 || *f.Backups > protocol.MaxBackups) {
		return fmt.Errorf("--backups must be 0 to %d, not %d", protocol.MaxBackups, *f.Backups)
	}
	return nil
}

type setup struct {
	N int `arg:""`
	named
	SetupFlags
}

func (c *setup) run(ctx context.Context, s *shell) report.Result {
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		env := s.env(protocol.MainTable)
		file, err := c.read(ctx, env, s.Defaults)
		if err != nil {
			return report.Result{}, err
		}
		defer file.Close()
		meter := env.Meter("storing", int64(file.Records), command.Records)
		view, err := s.Node.Setup(ctx, peerhost.Setup{
			N: c.N, Name: name, Table: file.Table, Progress: meter.Set,
			Overlay: cmp.Or(c.Overlay, s.Defaults.Overlay, ring.Ring), Backups: *cmp.Or(c.Backups, s.Defaults.Backups, new(defaultBackups)),
		})
		if meter.Stop(); err != nil {
			return report.Result{}, err
		}
		ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
		defer cancel()
		counted, _ := env.Client.Status(ctx) // the DHT stands, with or without the counts
		return report.SetUp(view, file.Records, counted.Peers), nil
	})
}

func (c *setup) read(ctx context.Context, env command.Env, defaults SetupFlags) (command.Checked, error) {
	format := c.Or(defaults.CSV)
	if path := cmp.Or(c.Data, defaults.Data); path != "" {
		return format.Read(ctx, env, path, nil)
	}
	table, err := format.Check(ctx, env, dataset.Builtin(), nil)
	return command.Checked{Table: table, Close: func() {}}, err
}

type join struct {
	named
	wait peerhost.Wait
}

func (c *join) run(ctx context.Context, s *shell) report.Result {
	return s.as(c.Name, func(name ring.Name) (report.Result, error) {
		view, err := s.Node.Join(ctx, name, c.wait)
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

// ends keeps a member that could not leave running, for the sake of its records.
func (*quit) ends(s *shell, r report.Result) bool { return r.Err == nil || s.Node.Status().View == nil }
