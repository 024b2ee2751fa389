package client

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// minLockTTL leaves time for a renewal and its retry.
const minLockTTL = 100 * time.Millisecond

// ErrLockLost is the cause with which a lock's context ends if the lock may have passed to another holder.
var ErrLockLost = errors.New("the lock has been lost")

// Lock is a record that one holder has at a time. It renews itself until Unlock.
type Lock struct {
	table Table
	key   string
	// holder is the record's value, which tells it from a later holder's.
	holder string
	ttl    time.Duration
	token  Version
	// version is the record's latest. It belongs to renew until renewed is closed.
	version Version
	renewed chan struct{}
	ctx     context.Context
	end     context.CancelCauseFunc
}

// Lock waits until a key has no record, and takes it. The table must have one column
// beside its key, and is made if need be; do not use a cache. If the holder dies, the
// lock is free after ttl, which should be longer than a failover. Waiters are woken by
// the key's owner, in no promised order: among many, one may wait long. The context bounds only the wait.
func (t Table) Lock(ctx context.Context, key string, ttl time.Duration) (*Lock, error) {
	if ttl < minLockTTL {
		return nil, protocol.Failf(protocol.BadRequest, "a lock's time to live must be at least %s, not %s", minLockTTL, ttl)
	}
	l := &Lock{table: t, key: key, holder: rand.Text(), ttl: ttl, renewed: make(chan struct{})}
	for {
		asked := time.Now()
		r, err := t.do(ctx, Op{Verb: OpPut, Key: key, Value: l.holder, TTL: ttl, If: IfAbsent()})
		l.token, l.version = r.Version, r.Version
		// After a long wait, as in a failover, too little of the time to live is certain.
		for err == nil && time.Since(asked) > ttl/2 {
			asked = time.Now()
			err = l.change(ctx, Op{Verb: OpExpire, Key: key, TTL: ttl})
		}
		switch {
		case err == nil:
			l.ctx, l.end = context.WithCancelCause(context.WithoutCancel(ctx))
			go l.renew(asked)
			return l, nil
		case errors.Is(err, ErrLockLost):
			continue
		case errors.Is(err, ErrUnavailable) || errors.Is(err, ErrTimeout):
			// The record may have been put. If this fails too, its time to live frees it.
			go l.change(context.WithoutCancel(ctx), Op{Verb: OpDelete, Key: key}) //nolint:errcheck // see above
			return nil, err
		case !errors.Is(err, ErrConflict):
			return nil, err
		}
		for held := r.Record; held.Version != 0; {
			if held, err = t.WaitForChange(ctx, key, held.Version); err != nil {
				return nil, err
			}
		}
	}
}

// Token is the fencing token: each holder's is higher than those of all before. A holder
// may be paused and lose the lock unawares, so send the token with whatever the lock
// guards, and have the receiver refuse a lower one than it has seen.
func (l *Lock) Token() Version { return l.token }

// Context ends at Unlock, or with the cause ErrLockLost before another holder can have the lock.
func (l *Lock) Context() context.Context { return l.ctx }

// renew keeps the record alive. The owner counts the time to live from some moment
// after asked, on a clock that may run a tenth faster.
func (l *Lock) renew(asked time.Time) {
	defer close(l.renewed)
	left := func() time.Duration { return time.Until(asked.Add(l.ttl - l.ttl/10)) }
	lapse := time.AfterFunc(left(), func() { l.end(ErrLockLost) })
	defer lapse.Stop()
	for wait := l.ttl/3 - time.Since(asked); pause(l.ctx, wait) == nil; {
		now := time.Now()
		switch err := l.change(l.ctx, Op{Verb: OpExpire, Key: l.key, TTL: l.ttl}); {
		case err == nil:
			asked, wait = now, l.ttl/3
			lapse.Reset(left())
		case errors.Is(err, ErrLockLost):
			l.end(ErrLockLost)
		default:
			wait = l.ttl / 20
		}
	}
}

// change writes to the record, if it is still this holder's.
func (l *Lock) change(ctx context.Context, op Op) error {
	for {
		op.If = IfVersion(l.version)
		r, err := l.table.do(ctx, op)
		if err == nil {
			l.version = r.Version
			return nil
		}
		if errors.Is(err, ErrConflict) { // a renewal whose answer was lost may have changed the version
			r.Record, err = l.table.Get(ctx, l.key)
		}
		switch {
		case errors.Is(err, ErrNotFound), err == nil && !slices.Contains(r.Values, l.holder):
			return ErrLockLost
		case err != nil:
			return err
		}
		l.version = r.Version
	}
}

// Unlock gives the lock up. It returns ErrLockLost if the record had expired or was
// another's by then. After any other error the lock is free once its time is up.
func (l *Lock) Unlock(ctx context.Context) error {
	l.end(nil)
	<-l.renewed
	return l.change(ctx, Op{Verb: OpDelete, Key: l.key})
}
