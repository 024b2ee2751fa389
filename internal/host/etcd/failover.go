// Package etcd owns the choice of the active server among several, and the
// copy of the registry's state that they share, both through etcd. It holds no
// consensus of its own and does not look inside the state.
package etcd

import (
	"context"
	"errors"
	"fmt"
	"time"

	"go.etcd.io/etcd/api/v3/mvccpb"
	etcd "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/client/v3/concurrency"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// pollInterval paces the question of who is active. A watch could sit unnoticed
	// on a member that has gone silent; a poll moves on to the next.
	pollInterval = 250 * time.Millisecond
	// resignTimeout may be short, since the lease runs out by itself.
	resignTimeout = 2 * time.Second
	// campaignPause keeps a lasting fault from turning into a busy loop.
	campaignPause = 500 * time.Millisecond
)

// ErrDeposed is matched by every error from a save: the term is over.
var ErrDeposed = errors.New("this server is no longer the active one")

// Handler is the server that Run switches. Its methods are called one at a time,
// on Run's goroutine.
type Handler interface {
	// Activate starts a term with the state last saved, or nil if there is none. Its
	// number is the revision of the election key, and so above that of any earlier term.
	// save replaces that state; it takes at most about five seconds, never waits
	// for a Handler method, and may be called from within Activate. An error from
	// save ends the term, and leaves it open whether that one state was stored.
	// An error from Activate ends Run, unless the term was over anyway.
	Activate(term protocol.Term, state []byte, save func(state []byte) error) error
	// Standby says that this server is not active, and which one is ("" if unknown).
	Standby(active string)
}

// Run campaigns until ctx ends, then calls Standby if active, resigns and returns
// nil. It fails on a bad Config, when etcd cannot be used at the start, and when
// Activate fails. Any later trouble with etcd is waited out as a standby.
func Run(ctx context.Context, cfg Config, h Handler) error {
	s, err := cfg.resolve()
	if err != nil {
		return err
	}
	h.Standby("")
	r := runner{settings: s, handler: h}
	for {
		err := r.connectAndCampaign(ctx)
		if ctx.Err() != nil {
			return nil
		}
		if !r.started || r.rejected {
			return err
		}
		if s.OnError != nil && err.Error() != r.reported {
			r.reported = err.Error()
			s.OnError(err)
		}
		if !pause(ctx, campaignPause) {
			return nil
		}
	}
}

type runner struct {
	settings
	handler  Handler
	started  bool   // etcd has accepted this server once
	rejected bool   // the handler could not take the state
	active   bool   // the handler's last call was Activate
	pointsTo string // the argument of its last Standby
	reported string // the last error, while etcd has not worked since
}

func (r *runner) standby(active string) {
	if r.active || active != r.pointsTo {
		r.active, r.pointsTo = false, active
		r.handler.Standby(active)
	}
}

// connectAndCampaign lives through one lease and says why it ended. Each lease
// gets new connections, so that it cannot inherit one to a silent member.
func (r *runner) connectAndCampaign(ctx context.Context) error {
	c, err := dial(ctx, r.settings)
	if err != nil {
		return err
	}
	defer c.close()
	if err := c.checkAccess(ctx); err != nil {
		return err
	}
	r.started = true

	var lease *etcd.LeaseGrantResponse
	if err := retry(ctx, attemptTimeout, func(ctx context.Context) (err error) {
		lease, err = c.Grant(ctx, int64(r.TTL/time.Second))
		return err
	}); err != nil {
		return c.explain(err)
	}
	live, end := context.WithCancelCause(ctx)
	end(r.campaign(live, end, c, lease.ID))
	// The handler stops serving before resigning lets another server start.
	r.standby("")
	resign(c, lease.ID)
	return context.Cause(live)
}

// resign revokes the lease, which deletes the election key with it.
func resign(c *client, lease etcd.LeaseID) {
	ctx, cancel := context.WithTimeout(context.Background(), resignTimeout)
	defer cancel()
	_ = retry(ctx, attemptTimeout, func(ctx context.Context) error {
		_, err := c.Revoke(ctx, lease)
		return err
	})
}

// campaign joins the election and follows it until ctx is ended or it fails.
func (r *runner) campaign(ctx context.Context, end context.CancelCauseFunc, c *client, lease etcd.LeaseID) error {
	session, err := concurrency.NewSession(c.Client, concurrency.WithLease(lease), concurrency.WithContext(ctx))
	if err != nil {
		return c.explain(err)
	}
	context.AfterFunc(session.Ctx(), func() { end(c.explain(errors.New("this server's lease ran out"))) })
	election := concurrency.NewElection(session, r.electionKey())
	// Campaign also returns when this server's own key is long gone, so its return
	// only prompts a look at who leads. Closing the client ends the goroutine.
	outcome := make(chan error, 1)
	go func() { outcome <- election.Campaign(ctx, r.Advertise) }()

	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for queued := true; ; {
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-poll.C:
		case err := <-outcome:
			if err != nil && !r.active {
				return c.explain(err)
			}
			queued = false
		}
		leader, err := leaderOf(ctx, election)
		if err != nil {
			// A server that keeps its place but cannot see its turn come would block the others.
			return c.explain(fmt.Errorf("cannot tell which server is active: %w", err))
		}
		r.reported = ""
		switch {
		case leader != nil && etcd.LeaseID(leader.Lease) == lease:
			t := &term{client: c, ctx: ctx, end: end, key: string(leader.Key), won: leader.CreateRevision}
			if err := r.activate(t); err != nil {
				return err
			}
		case r.active || !queued:
			return errKeyLost
		case leader == nil || string(leader.Value) == r.Advertise:
			r.standby("") // a key left by this server's previous life leads nowhere
		default:
			r.standby(string(leader.Value))
		}
	}
}

// leaderOf returns the oldest key of the election, or nil if there is none.
func leaderOf(ctx context.Context, election *concurrency.Election) (leader *mvccpb.KeyValue, err error) {
	err = retry(ctx, attemptTimeout, func(ctx context.Context) error {
		reply, err := election.Leader(ctx)
		if err == nil {
			leader = reply.Kvs[0]
		} else if errors.Is(err, concurrency.ErrElectionNoLeader) {
			return nil
		}
		return err
	})
	return leader, err
}

func (r *runner) activate(t *term) error {
	if r.active {
		return nil
	}
	state, err := t.load()
	if err != nil {
		return err
	}
	r.active = true
	if err := r.handler.Activate(protocol.Term(t.won), state, t.save); err != nil {
		r.rejected = t.ctx.Err() == nil
		return fmt.Errorf("cannot take over the state at etcd key %q: %w", r.stateKey(), err)
	}
	return nil
}
