package command

import (
	"context"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// AcceptLoss gives up the records whose holders all died.
type AcceptLoss struct {
	Epoch ring.Epoch `placeholder:"N" help:"Do nothing unless the DHT is still at the epoch that status showed."`
	Yes   bool       `help:"End a DHT of which no member answers, without asking."`
	// Confirm puts a question to the user. It is nil if there is no terminal.
	Confirm func(question string) bool `kong:"-"`
}

// Do implements Task.
func (a AcceptLoss) Do(ctx context.Context, env Env) report.Result {
	s, err := env.Client.Status(ctx)
	if err == nil {
		err = s.CheckLoss()
	}
	switch epoch := protocol.RefOf(s.View).Epoch; {
	case err != nil:
		return report.Failed(err)
	case a.Epoch != 0 && a.Epoch != epoch:
		return report.Refused("nothing was given up: the DHT is at epoch %d now, not %d; see: dhtctl status", epoch, a.Epoch)
	case s.Down() && !a.Yes && a.Confirm != nil && !a.Confirm("No member answers, so this ends the whole DHT with all its tables. End it?"):
		return report.Refused("nothing was given up")
	}
	return unless(env.Client.AcceptLossIn(ctx, s), report.GivenUp(s))
}

// Recover brings back the given-up records that peers keep aside.
type Recover struct{}

// Do implements Task.
func (Recover) Do(ctx context.Context, env Env) report.Result {
	r, err := env.Client.Recover(ctx)
	return unless(err, report.Recovered(r))
}

// Discard erases what a peer keeps apart from the DHT.
type Discard struct {
	Peer ring.Name `arg:"" help:"The peer's name."`
}

// Do implements Task.
func (d Discard) Do(ctx context.Context, env Env) report.Result {
	return unless(env.Client.Discard(ctx, d.Peer), report.Done("%s has erased the records that it kept apart", d.Peer).With("name", d.Peer))
}

// Wait returns once the DHT is settled.
type Wait struct{}

// Do implements Task.
func (Wait) Do(ctx context.Context, env Env) report.Result {
	return env.settle(ctx, func(context.Context) error { return nil })
}

// Rebalance levels the members' shares.
type Rebalance struct{}

// Do implements Task.
func (Rebalance) Do(ctx context.Context, env Env) report.Result {
	return env.settle(ctx, env.Client.Rebalance)
}

// SetBackups changes the number of backups.
type SetBackups struct {
	Backups int `arg:"" name:"k" help:"How many backups each record is to have."`
}

// Do implements Task.
func (s SetBackups) Do(ctx context.Context, env Env) report.Result {
	return env.settle(ctx, func(ctx context.Context) error { return env.Client.SetBackups(ctx, s.Backups) })
}

// settle does some work and waits for the DHT to settle, showing how far the records are.
func (e Env) settle(ctx context.Context, work func(context.Context) error) report.Result {
	if e.Bars != nil {
		showing, stop := context.WithCancel(ctx)
		var shown sync.WaitGroup
		shown.Go(func() { e.showMoves(showing) })
		defer shown.Wait()
		defer stop()
	}
	if err := work(ctx); err != nil {
		return report.Failed(err)
	}
	s, err := e.Client.Wait(ctx)
	if err != nil {
		return report.Failed(err)
	}
	return report.Settled(s)
}

func (e Env) showMoves(ctx context.Context) {
	const every = 2 * time.Second
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(every):
		}
		if s, err := e.Client.Status(ctx); err == nil && s.Moving != nil {
			e.Notef("%s", report.DescribeMove(s.Moving))
		}
	}
}
