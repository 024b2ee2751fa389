package client

import (
	"context"
	"errors"
	"iter"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// watchPatience lets an owner keep a watch for all of protocol.WatchWait.
	watchPatience = 2*protocol.WatchWait + 5*time.Second
	// watchPause follows a failure, or a look at a table that does not exist.
	watchPause = 250 * time.Millisecond
)

// Watch yields a key's record, and then again whenever it changes, expires or is
// deleted. A record that does not exist has nil Values, also while its table does not.
// A watch never goes backwards, but it may skip states: each is the latest when it is read.
//
// It goes on across moves and failovers. If the key cannot be reached, it yields the
// error and tries again. It ends with the context, the client, or an error that will not pass.
func (t Table) Watch(ctx context.Context, key string) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		var seen *Version
		for {
			r, err := t.next(ctx, key, seen)
			switch {
			case ctx.Err() != nil:
				return
			case err == nil:
				seen = &r.Version
			case t.c.closed.Load() || !errors.Is(err, ErrUnavailable) && !errors.Is(err, ErrTimeout) && !errors.Is(err, ErrBusy) && !errors.Is(err, ErrNoDHT):
				yield(r, err)
				return
			}
			if !yield(r, err) || err != nil && pause(ctx, watchPause) != nil {
				return
			}
		}
	}
}

func (t Table) next(ctx context.Context, key string, seen *Version) (Record, error) {
	if seen != nil {
		return t.WaitForChange(ctx, key, *seen)
	}
	r, err := t.Get(ctx, key)
	if errors.Is(err, ErrNotFound) {
		err = nil
	}
	return r, err
}

// WaitForChange returns a key's record as soon as its version is not seen. Zero stands
// for no record, which has nil Values. The owner wakes the call; it does not poll,
// unless the table does not exist.
func (t Table) WaitForChange(ctx context.Context, key string, seen Version) (Record, error) {
	if failure := t.check(); failure != nil {
		return Record{Key: key}, failure
	}
	for fresh := false; ; {
		r, failure := t.askWhenChanged(ctx, key, seen, fresh)
		switch fresh = outdated(failure); {
		case fresh:
		case failure != nil && failure.Reason != protocol.NotFound:
			return r, public(ctx, failure)
		case r.Version != seen:
			return r, nil
		case failure != nil:
			if failure = pause(ctx, watchPause); failure != nil {
				return r, public(ctx, failure)
			}
		}
	}
}

// askWhenChanged is one long poll. It fails with NOT_FOUND only for a missing table.
func (t Table) askWhenChanged(ctx context.Context, key string, seen Version, fresh bool) (Record, *protocol.Failure) {
	r := Record{Key: key}
	view, table, failure := t.find(ctx, nil, fresh)
	if failure == nil {
		r.Key, failure = keyIn(table, key)
	}
	if failure == nil && view.Level < protocol.SecondLevel {
		if failure = protocol.NeedsUpgrade("a watch"); !fresh {
			return t.askWhenChanged(ctx, key, seen, true)
		}
	}
	if failure != nil {
		return r, failure
	}
	k := t.c.newCall()
	defer t.c.recycle(k)
	k.setKey(r.Key)
	k.op.DHT, k.op.Table, k.op.Direct, k.op.Patience = view.DHT, table.ID, true, watchPatience
	k.op.Watch, k.op.Seen = true, seen
	// It does not count among the callers who are about to be woken.
	t.c.start(k)
	if t.c.wait(ctx, k.own, k); k.failure != nil {
		return r, k.failure
	}
	d := newDecoder([]*call{k}, table)
	failure = d.next(&r, k, view.Overlay)
	return r, failure
}

func pause(ctx context.Context, d time.Duration) *protocol.Failure {
	select {
	case <-ctx.Done():
		return protocol.AsFailure(ctx.Err(), protocol.Timeout)
	case <-time.After(d):
		return nil
	}
}
