package shell

import (
	"context"
	"sync"

	"github.com/ringdht/ringdht/internal/host/peerhost"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/ring"
)

// firstRegistration is the action of --name or --register, or nil.
func (s *shell) firstRegistration() action {
	switch {
	case s.Name != "":
		return enrol{s.Name}
	case s.Register != nil:
		return &register{Registration: *s.Register, wait: peerhost.WaitOutBusy}
	}
	return nil
}

type enrol struct{ name ring.Name }

func (e enrol) run(ctx context.Context, s *shell) report.Result {
	if err := s.Node.Enrol(ctx, e.name); err != nil {
		return report.Failed(err)
	}
	return s.registered()
}

// enlist does --join. It returns once the peer has joined, or has found that there
// is no DHT: then it waits on in the background, for a typed command may make one.
func (s *shell) enlist(ctx context.Context) {
	settled := make(chan struct{})
	settle := sync.OnceFunc(func() { close(settled) })
	go func() {
		defer settle()
		view, err := s.Node.Enlist(ctx, settle)
		s.execute(ctx, "join-dht", enlisted{view: view, err: err})
	}()
	<-settled
}

type enlisted struct {
	view *ring.View
	err  error
}

func (e enlisted) run(_ context.Context, s *shell) report.Result {
	if e.err != nil {
		return report.Failed(e.err)
	}
	return report.Joined(s.Node.Status().Name, e.view)
}
