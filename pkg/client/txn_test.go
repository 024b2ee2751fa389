package client_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

func stepsFor(table client.Table, count int, op client.Op) (steps []client.Step) {
	for i := range count {
		op.Key = fmt.Sprint("key ", i)
		steps = append(steps, client.Step{Table: table, Op: op})
	}
	return steps
}

func TestTransfersKeepTheTotal(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	const accounts = 4
	ctx, bank := t.Context(), c.Table("bank")
	require.NoError(t, errOf(c.Commit(ctx, stepsFor(bank, accounts, client.Op{Verb: client.OpPut, Value: "100"})...)))
	add := func(tx *client.Txn, account, amount int) error {
		r, err := tx.Get(bank, fmt.Sprint("key ", account%accounts))
		if err != nil {
			return err
		}
		balance, _ := strconv.Atoi(r.Value("value"))
		return tx.Put(bank, r.Key, value(strconv.Itoa(balance+amount)), 0)
	}
	var callers sync.WaitGroup
	for caller := range 12 {
		callers.Go(func() {
			for i := range 8 {
				assert.NoError(t, c.Txn(ctx, func(tx *client.Txn) error { return errors.Join(add(tx, caller+i, -7), add(tx, caller+i+1, 7)) }))
				results, err := c.Commit(ctx, stepsFor(bank, accounts, client.Op{})...)
				total := 0
				for _, r := range results {
					balance, _ := strconv.Atoi(r.Value("value"))
					total += balance
				}
				assert.Equal(t, 100*accounts, total, err)
			}
		})
	}
	callers.Wait()
	r, err := bank.Get(ctx, "key 0")
	require.NoError(t, err)
	assert.Equal(t, "100", r.Value("value"), "each account has given as often as it has got")
}

func TestATxnGetsThroughAlthoughItsKeyKeepsChanging(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	ctx, table, runs := t.Context(), c.Table("t"), 0
	require.NoError(t, errOf(table.Incr(ctx, "hot", "", 1)))
	var rivals sync.WaitGroup
	require.NoError(t, c.Txn(ctx, func(tx *client.Txn) error {
		r, err := tx.Get(table, "hot")
		runs++
		// A rival always comes between, unless the key is locked.
		done := make(chan struct{})
		rivals.Go(func() {
			assert.NoError(t, errOf(table.Incr(ctx, "hot", "", 1)))
			close(done)
		})
		if runs <= 2 {
			<-done
		}
		_, missing := tx.Get(c.Table("none"), "k")
		assert.ErrorIs(t, missing, client.ErrNoTable)
		return errors.Join(err, tx.Put(table, "seen "+r.Value("value"), nil, 0), tx.Put(table, "hot", value(r.Value("value")+"0"), 0))
	}))
	rivals.Wait()
	r, err := table.Get(ctx, "hot")
	require.NoError(t, err)
	assert.Equal(t, "31", r.Value("value"), "the third run had the key to itself")
}

func TestATxnSeesItsOwnWritesAndAnErrorUndoesThem(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	ctx, table, refusal := t.Context(), c.Table("t"), errors.New("no")
	assert.Equal(t, refusal, c.Txn(ctx, func(tx *client.Txn) error {
		require.NoError(t, tx.Put(table, "a ", value("1"), 0))
		r, err := tx.Get(table, "a")
		assert.Equal(t, "1", r.Value("value"), err)
		require.NoError(t, tx.Delete(table, "a"))
		assert.ErrorIs(t, errOf(tx.Get(table, "a")), client.ErrNotFound)
		require.NoError(t, tx.Put(table, "b", value("1"), 0))
		return refusal
	}))
	assert.ErrorIs(t, errOf(table.Get(ctx, "b")), client.ErrNotFound)
}

func TestCommitsAtTheLimits(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	ctx, table := t.Context(), c.ByteTable("t")
	large := strings.Repeat("v", protocol.MaxRecordBytes-100)
	for count, op := range map[int]client.Op{protocol.MaxTxnKeys: {Verb: client.OpPut, Value: "v"}, protocol.MaxTxnBytes >> 20: {Verb: client.OpPut, Value: large}} {
		require.NoError(t, errOf(c.Commit(ctx, stepsFor(table, count, op)...)))
		results, err := c.Commit(ctx, stepsFor(table, count, client.Op{})...)
		require.NoError(t, err)
		for _, r := range results {
			require.Equal(t, len(op.Value), len(r.Value("value")))
		}
		assert.ErrorIs(t, errOf(c.Commit(ctx, stepsFor(table, count+1, op)...)), client.ErrTooLarge)
		require.NoError(t, errOf(c.Commit(ctx, stepsFor(table, count, client.Op{Verb: client.OpDelete})...)))
	}
}

func TestAWatchFollowsAKeyThroughItsTablesLife(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	ctx, table := t.Context(), c.Table("t")
	next, stop := iter.Pull2(table.Watch(ctx, "k"))
	defer stop()
	expect := func(want string, change func() error) {
		t.Helper()
		var changing sync.WaitGroup
		changing.Go(func() { assert.NoError(t, change()) })
		r, err, _ := next()
		require.NoError(t, err)
		assert.Equal(t, want, r.Value("value"))
		changing.Wait()
	}
	expect("", func() error { return nil })
	expect("1", func() error { return errOf(table.Put(ctx, "k", value("1"))) })
	expect("2", func() error {
		return c.Txn(ctx, func(tx *client.Txn) error {
			return errors.Join(tx.Put(table, "k", value("2"), 0), tx.Put(table, "other", nil, 0))
		})
	})
	expect("", func() error { return table.Drop(ctx) })
}

func TestALockHasOneHolderAndRisingTokens(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	ctx, locks := t.Context(), c.Table("locks")
	var holders atomic.Int32
	var last atomic.Uint64
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			lock, err := locks.Lock(ctx, "job", time.Minute)
			if !assert.NoError(t, err) {
				return
			}
			assert.Equal(t, int32(1), holders.Add(1))
			assert.Less(t, last.Swap(uint64(lock.Token())), uint64(lock.Token()))
			assert.NoError(t, errOf(locks.Get(ctx, "job")))
			holders.Add(-1)
			assert.NoError(t, lock.Unlock(ctx))
		})
	}
	callers.Wait()
}

func TestALockRenewsItselfAndNoticesItsLoss(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	ctx, locks := t.Context(), c.Table("locks")
	lock, err := locks.Lock(ctx, "job", 1500*time.Millisecond)
	require.NoError(t, err)
	renewed, err := locks.WaitForChange(ctx, "job", lock.Token())
	require.NoError(t, err)
	assert.NotNil(t, renewed.Values)

	require.NoError(t, errOf(locks.Put(ctx, "job", value("another holder"))))
	<-lock.Context().Done()
	assert.Equal(t, client.ErrLockLost, context.Cause(lock.Context()))
	assert.Equal(t, client.ErrLockLost, lock.Unlock(ctx))
	assert.NoError(t, errOf(locks.Get(ctx, "job")), "the other's lock stays")
}

// Which order a run reads and writes depends on the counter, so it is never among the keys that were locked first.
func TestTxnsWhoseKeysDependOnWhatTheyReadGetThrough(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	ctx, table := t.Context(), c.Table("t")
	require.NoError(t, errOf(table.Put(ctx, "next", value("0"))))
	var callers sync.WaitGroup
	for range 8 {
		callers.Go(func() {
			for range 5 {
				assert.NoError(t, c.Txn(ctx, func(tx *client.Txn) error {
					next, err := tx.Get(table, "next")
					n, _ := strconv.Atoi(next.Value("value"))
					if _, taken := tx.Get(table, fmt.Sprint("order ", n)); !errors.Is(taken, client.ErrNotFound) {
						return fmt.Errorf("order %d exists: %w", n, taken)
					}
					return errors.Join(err, tx.Put(table, fmt.Sprint("order ", n), nil, 0), tx.Put(table, "next", value(strconv.Itoa(n+1)), 0))
				}))
			}
		})
	}
	callers.Wait()
	assert.NoError(t, errOf(table.Get(ctx, "order 39")))
	assert.ErrorIs(t, errOf(table.Get(ctx, "order 40")), client.ErrNotFound)
}

func TestLockedKeysAreStillCheckedAndEndWithTheContext(t *testing.T) {
	t.Parallel()
	_, c := start(t, three)
	table := c.Table("t")
	keys := stepsFor(table, 2, client.Op{})
	require.NoError(t, errOf(table.Put(t.Context(), "key 0", nil)))
	assert.ErrorIs(t, c.CommitLocked(t.Context(), keys, func([]client.Result) ([]client.Step, error) {
		return []client.Step{{Table: table, Op: client.Op{Key: "key 0", If: client.IfAbsent()}}, {Table: table, Op: client.Op{Verb: client.OpPut, Key: "key 1"}}}, nil
	}), client.ErrConflict)

	ctx, cancel := context.WithCancel(t.Context())
	assert.ErrorIs(t, c.CommitLocked(ctx, keys, func([]client.Result) ([]client.Step, error) {
		cancel()
		assert.ErrorIs(t, errOf(table.Get(t.Context(), "key 1")), client.ErrNotFound)
		return nil, nil
	}), context.Canceled)
}
