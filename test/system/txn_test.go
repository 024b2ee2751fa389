//go:build system && linux

package system

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Each transfer also counts itself, so one that took effect twice or in part would show.
func TestTransfersAndAWatchOutliveAKillAndAJoin(t *testing.T) {
	t.Parallel()
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		const accounts, tellers = 8, 8
		r := newRig(t, plan{overlay: overlay, members: 4, serverFlags: brisk, durable: true})
		c, ctx := r.dial(r.home, client.WithTimeout(time.Minute)), t.Context()
		bank := c.Table("bank")
		number := func(r client.Record) int {
			n, _ := strconv.Atoi(r.Value("value"))
			return n
		}
		add := func(tx *client.Txn, key string, amount int) error {
			r, err := tx.Get(bank, key)
			if errors.Is(err, client.ErrNotFound) {
				err = nil
			}
			return errors.Join(err, tx.Put(bank, key, map[string]string{"value": strconv.Itoa(number(r) + amount)}, 0))
		}
		var all []client.Step
		for i := range accounts {
			all = append(all, client.Step{Table: bank, Op: client.Op{Key: fmt.Sprint("account ", i)}})
		}

		var done, watched atomic.Int64
		var stop atomic.Bool
		var working, watching sync.WaitGroup
		watchCtx, endWatch := context.WithCancel(ctx)
		defer func() { stop.Store(true); endWatch(); working.Wait(); watching.Wait() }()
		watching.Go(func() {
			for record, err := range bank.Watch(watchCtx, "count") {
				if err == nil {
					assert.LessOrEqual(t, watched.Swap(int64(number(record))), int64(number(record)))
				}
			}
		})
		for range tellers {
			working.Go(func() {
				for i := 0; i < 100_000 && !stop.Load(); i++ {
					from, to := all[rand.N(accounts)].Op.Key, all[rand.N(accounts)].Op.Key
					err := c.Txn(ctx, func(tx *client.Txn) error { return errors.Join(add(tx, from, -5), add(tx, to, 5), add(tx, "count", 1)) })
					results, unread := c.Commit(ctx, all...)
					total := 0
					for _, result := range results {
						total += number(result.Record)
					}
					if !assert.NoError(t, errors.Join(err, unread)) || !assert.Zero(t, total) {
						return
					}
					done.Add(1)
				}
			})
		}
		goOn := func() {
			goal := done.Load() + 50
			within(t, time.Minute, "more transfers", func() error { return unless(done.Load() >= goal, "%d are done", done.Load()) })
		}
		goOn()
		r.ring()[ownerOf(r.view(), "count")].kill()
		goOn()
		r.addPeer().do("join-dht")
		goOn()
		stop.Store(true)
		working.Wait()

		count, err := bank.Get(ctx, "count")
		require.NoError(t, err)
		assert.EqualValues(t, done.Load(), number(count))
		within(t, 10*time.Second, "the watch", func() error { return unless(watched.Load() == done.Load(), "it is at %d", watched.Load()) })
	})
}
