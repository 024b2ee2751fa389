package shell

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// How long each step after a signal may take.
const (
	// cancelPatience lets the command that is running say that it was interrupted.
	cancelPatience = 500 * time.Millisecond
	// startPatience is for a step down, and for a hand-over to begin. One that has
	// begun may stand still for stallPatience, as behind a slow link's queue.
	startPatience = 3500 * time.Millisecond
	stallPatience = 20 * time.Second
	// At lastMoment after those, the process exits whatever it is stuck in, such as
	// a stdout that nobody reads.
	lastMoment = 5 * time.Second
)

// stop does what a signal asks for, and returns the exit status.
func (s *shell) stop(signal os.Signal) int {
	go func() {
		cli.AwaitSecond(s.Signals)
		s.exit(cli.ExitInterrupted)
	}()
	if s.editor != nil {
		go s.editor.dismiss()
	}
	s.awaitIdle()
	if signal != os.Interrupt && s.Node.Durable() {
		s.stepDown()
		s.exitSoon()
		return cli.ExitDone
	}
	r, status := s.handOver()
	s.exitSoon()
	s.print("quit", r)
	return status
}

func (s *shell) exit(status int) {
	if s.editor != nil {
		s.editor.restore()
	}
	os.Exit(status)
}

func (s *shell) exitSoon() { time.AfterFunc(lastMoment, func() { s.exit(cli.ExitFailed) }) }

func (s *shell) awaitIdle() {
	idle := make(chan struct{})
	go func() {
		s.busy.Lock()
		defer s.busy.Unlock()
		close(idle)
	}()
	select {
	case <-idle:
	case <-time.After(cancelPatience):
	}
}

// stepDown only spares the clients a wait. The records are safe in the folder either way.
func (s *shell) stepDown() {
	ctx, cancel := context.WithTimeout(context.Background(), startPatience)
	defer cancel()
	if err := s.Node.StepDown(ctx); err != nil {
		s.Console.Notef("no other member took over this peer's duties: %s", protocol.AsFailure(err, protocol.Unavailable).Message)
	}
	s.Console.Notef("stopped without leaving; start with the same --data-dir to go on")
}

// handOver is quit, for as long as it makes progress. The last member has nobody
// to hand its records to, and so leaves none behind.
func (s *shell) handOver() (report.Result, int) {
	ctx, giveUp := context.WithCancelCause(context.Background())
	defer giveUp(nil)
	go s.followHandOver(ctx, giveUp)
	r := (&quit{}).run(ctx, s)
	if r.Err != nil && ctx.Err() != nil {
		r.Err = context.Cause(ctx)
	}
	self := s.Node.Status()
	held := self.Records + self.Backups + self.Aside
	if r.Err == nil || errors.Is(r.Err, protocol.TooFewPeers) && self.Aside == 0 || held == 0 && !self.Evicted {
		return r, cli.ExitDone
	}
	what, where := "records", "they are lost, unless another member has a copy"
	if held > 0 {
		what = text.Count(held, "record")
	}
	if s.Node.Durable() {
		where = "they are still in its data folder"
	}
	failure := protocol.AsFailure(r.Err, protocol.Unavailable)
	return report.Failed(protocol.Failf(failure.Reason, "%s; %s stops with %s not handed over, and %s",
		failure.Message, self.Name, what, where)), cli.ExitFailed
}

// followHandOver shows the hand-over once a second, and gives it up if it stands still.
func (s *shell) followHandOver(ctx context.Context, giveUp context.CancelCauseFunc) {
	const looksPerNote = 10
	look := time.NewTicker(time.Second / looksPerNote)
	defer look.Stop()
	began, seen := time.Now(), s.Node.Status().Progress
	progressAt, patience := began, startPatience
	for looks := 1; ; looks++ {
		select {
		case <-ctx.Done():
			return
		case <-look.C:
		}
		self := s.Node.Status()
		if self.Progress != seen {
			seen, progressAt, patience = self.Progress, time.Now(), stallPatience
		}
		if time.Since(progressAt) >= patience {
			giveUp(s.Node.Stalled(patience))
			return
		}
		if looks%looksPerNote == 0 {
			s.Console.Notef("%s, after %s; a second signal stops at once", describeHandOver(self), time.Since(began).Round(time.Second))
		}
	}
}

func describeHandOver(self peer.Status) string {
	switch {
	case self.ToFeed > 0:
		return fmt.Sprintf("handing over: %d of %s sent", self.Fed, text.Count(self.ToFeed, "record"))
	case self.View != nil:
		return "handing over " + text.Count(self.Records+self.Backups, "record")
	}
	return "deregistering"
}
