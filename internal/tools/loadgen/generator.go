package loadgen

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"
)

// BatchKeys is the number of keys in one multi-key get.
const BatchKeys = 64

// The callers of the standard workloads.
const (
	// Callers is how many ask at once for one key each.
	Callers = 64
	// BatchCallers is how many ask at once for BatchKeys each: enough to keep a
	// server busy while some of them are checking their answers.
	BatchCallers = 8
)

// Answer is the result of one get.
type Answer struct {
	// Value is empty if there is no such key.
	Value string
	// Hops is how often the request was forwarded.
	Hops int
}

// Getter reads one key.
type Getter interface {
	Get(ctx context.Context, key string) (Answer, error)
}

// Store is a thing to measure. It must be safe for concurrent use.
type Store interface {
	Getter
	// GetMany fills values, which is as long as keys. A missing key gives "".
	GetMany(ctx context.Context, keys, values []string) error
	Put(ctx context.Context, key, value string) error
}

// Plan bounds a workload. Each caller waits for an answer before it asks again,
// and asks at least once.
type Plan struct {
	Callers  int
	Duration time.Duration
	// Stopped, if not nil, is told the number of keys dealt with as the clock stops.
	Stopped func(keys int)
	// while, if not nil, ends the run when it returns, before Duration is over.
	while func() error
}

// step makes one call, and returns how many keys it dealt with.
type step func(ctx context.Context) (keys int, err error)

// drive returns the keys dealt with per second. The first error ends the run.
func drive(ctx context.Context, plan Plan, newCaller func(id int) step) (float64, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	// A flag, unlike a deadline, lets the calls in progress finish and be checked.
	var stop atomic.Bool
	defer context.AfterFunc(ctx, func() { stop.Store(true) })()
	var total atomic.Int64
	var callers sync.WaitGroup
	start := time.Now()
	defer time.AfterFunc(plan.Duration, func() { stop.Store(true) }).Stop()
	for id := range plan.Callers {
		callers.Go(func() {
			next, done := newCaller(id), 0
			for more := true; more; more = !stop.Load() {
				keys, err := next(ctx)
				if err != nil {
					cancel(err)
					return
				}
				done += keys
			}
			total.Add(int64(done))
		})
	}
	if plan.while != nil {
		if err := plan.while(); err != nil {
			cancel(err)
		}
		stop.Store(true)
	}
	callers.Wait()
	if err := context.Cause(ctx); err != nil {
		return 0, err
	}
	rate := float64(total.Load()) / time.Since(start).Seconds()
	if plan.Stopped != nil {
		plan.Stopped(int(total.Load()))
	}
	return rate, nil
}

// dice gives a caller the same keys in the same order, whatever the store.
func dice(id int) *rand.Rand { return rand.New(rand.NewPCG(1, uint64(id))) }

// Calls returns how often a second the callers get through call, which checks its own answer.
func Calls(ctx context.Context, plan Plan, call func(ctx context.Context, caller int) error) (float64, error) {
	return drive(ctx, plan, func(id int) step {
		return func(ctx context.Context) (int, error) { return 1, call(ctx, id) }
	})
}

// Gets reads random keys, and returns gets per second.
func Gets(ctx context.Context, store Getter, data *Data, plan Plan) (float64, error) {
	return drive(ctx, plan, func(id int) step {
		random := dice(id)
		return func(ctx context.Context) (int, error) {
			i := random.IntN(data.Len())
			answer, err := store.Get(ctx, data.Key(i))
			if err != nil {
				return 0, err
			}
			return 1, data.check(i, answer.Value)
		}
	})
}

// BatchGets reads BatchKeys random keys a call, and returns keys per second.
func BatchGets(ctx context.Context, store Store, data *Data, plan Plan) (float64, error) {
	return drive(ctx, plan, func(id int) step {
		random, b := dice(id), new(batch)
		return func(ctx context.Context) (int, error) {
			return BatchKeys, b.read(ctx, store, data, BatchKeys, func(int) int { return random.IntN(data.Len()) })
		}
	})
}

// Puts replaces records, and returns puts per second. Once the clock has stopped
// it reads all records back.
func Puts(ctx context.Context, store Store, data *Data, plan Plan) (float64, error) {
	if data.Len() < plan.Callers {
		return 0, fmt.Errorf("%d callers need at least as many keys, not %d", plan.Callers, data.Len())
	}
	rate, err := drive(ctx, plan, func(id int) step {
		// No two callers share a key, so each key's last value is known.
		random, share := dice(id), data.Len()/plan.Callers
		return func(ctx context.Context) (int, error) {
			i := id*share + random.IntN(share)
			data.change(i)
			return 1, store.Put(ctx, data.Key(i), data.Value(i))
		}
	})
	if err != nil {
		return 0, err
	}
	return rate, Verify(ctx, store, data)
}

// Fill puts every record, one by one.
func Fill(ctx context.Context, store Store, data *Data) error {
	return spread(ctx, Callers, data.Len(), func(ctx context.Context, i int) error {
		return store.Put(ctx, data.Key(i), data.Value(i))
	})
}

// Verify reads every record, and fails on the first that differs.
func Verify(ctx context.Context, store Store, data *Data) error {
	return spread(ctx, BatchCallers, (data.Len()+BatchKeys-1)/BatchKeys, func(ctx context.Context, n int) error {
		first := n * BatchKeys
		return new(batch).read(ctx, store, data, min(BatchKeys, data.Len()-first), func(k int) int { return first + k })
	})
}

// spread shares the jobs 0 to n-1 among callers. The first error ends them all.
func spread(ctx context.Context, callers, n int, job func(context.Context, int) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	var group sync.WaitGroup
	for id := range callers {
		group.Go(func() {
			for i := id; i < n && ctx.Err() == nil; i += callers {
				if err := job(ctx, i); err != nil {
					cancel(err)
				}
			}
		})
	}
	group.Wait()
	return context.Cause(ctx)
}

// batch is the room for one multi-key get.
type batch struct {
	records      [BatchKeys]int
	keys, values [BatchKeys]string
}

// read gets and checks the records pick(0) to pick(n-1).
func (b *batch) read(ctx context.Context, store Store, data *Data, n int, pick func(int) int) error {
	for k := range n {
		b.records[k] = pick(k)
		b.keys[k], b.values[k] = data.Key(b.records[k]), ""
	}
	if err := store.GetMany(ctx, b.keys[:n], b.values[:n]); err != nil {
		return err
	}
	for k, i := range b.records[:n] {
		if err := data.check(i, b.values[k]); err != nil {
			return err
		}
	}
	return nil
}
