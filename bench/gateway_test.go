//go:build system

package main

import (
	"fmt"
	"os/exec"
	"testing"
	"time"

	"github.com/bsm/redislock"
	"github.com/go-redis/redis_rate/v10"
	"github.com/go-redsync/redsync/v4"
	"github.com/go-redsync/redsync/v4/redis/goredis/v9"
	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// This test is here because only this module depends on Go's Redis libraries.
func TestGoRedisWorksThroughTheGateway(t *testing.T) {
	bin := t.TempDir()
	out, err := exec.Command("make", "-C", "..", "build", "BIN="+bin).CombinedOutput()
	require.NoError(t, err, "%s", out)
	_, err = within(&rig{options: &options{bin: bin}, ctx: t.Context(), dir: t.TempDir()}, func(r *rig) (struct{}, error) {
		ports, err := r.startGateways(1)
		for version := 2; version <= 3 && err == nil; version++ {
			t.Run(fmt.Sprint("RESP", version), func(t *testing.T) {
				c := redis.NewClient(&redis.Options{Addr: loopback + ":" + ports[0], Protocol: version, DB: version, ClientName: "tests", ReadTimeout: patience})
				useGoRedis(t, c)
				useGoLibraries(t, c)
				assert.NoError(t, c.Close())
			})
		}
		if err == nil {
			useRueidis(t, loopback+":"+ports[0])
		}
		return struct{}{}, err
	})
	require.NoError(t, err)
}

func useGoRedis(t *testing.T, c *redis.Client) {
	ctx := t.Context()
	require.NoError(t, c.Ping(ctx).Err())
	assert.ErrorIs(t, c.Get(ctx, "lock").Err(), redis.Nil)
	assert.True(t, c.SetNX(ctx, "lock", "ada", time.Minute).Val())
	assert.Equal(t, "OK", c.SetIFEQ(ctx, "lock", "ada", "ada", time.Hour).Val())
	assert.Greater(t, c.PTTL(ctx, "lock").Val(), time.Minute)
	assert.EqualValues(t, 1, c.DelExArgs(ctx, "lock", redis.DelExArgs{Mode: "IFEQ", MatchValue: "ada"}).Val())

	require.NoError(t, c.HSet(ctx, "user", "name", "Ada").Err())
	assert.Equal(t, map[string]string{"name": "Ada"}, c.HGetAll(ctx, "user").Val())
	replies, err := c.Pipelined(ctx, func(p redis.Pipeliner) error {
		for range 100 {
			p.Incr(ctx, "n")
		}
		return nil
	})
	require.NoError(t, err)
	assert.Equal(t, "incr n: 100", replies[99].String())

	err = c.Watch(ctx, func(tx *redis.Tx) error {
		require.NoError(t, c.Incr(ctx, "n").Err())
		_, err := tx.TxPipelined(ctx, func(p redis.Pipeliner) error { return p.Set(ctx, "n", 0, 0).Err() })
		return err
	}, "n")
	assert.ErrorIs(t, err, redis.TxFailedErr)
	assert.ElementsMatch(t, []string{"n", "user"}, c.Keys(ctx, "*").Val())
	assert.True(t, c.Command(ctx).Val()["get"].ReadOnly)
}

func useGoLibraries(t *testing.T, c *redis.Client) {
	ctx := t.Context()
	locks := redsync.New(goredis.NewPool(c))
	mutex := locks.NewMutex("mutex", redsync.WithExpiry(time.Hour))
	require.NoError(t, mutex.Lock())
	assert.Error(t, locks.NewMutex("mutex").TryLock())
	for _, step := range []func() (bool, error){mutex.Extend, mutex.Unlock} {
		done, err := step()
		assert.True(t, done, err)
	}

	lock, err := redislock.New(c).ObtainMulti(ctx, []string{"left", "right"}, time.Minute, nil)
	require.NoError(t, err)
	_, err = redislock.Obtain(ctx, c, "right", time.Minute, nil)
	assert.ErrorIs(t, err, redislock.ErrNotObtained)
	require.NoError(t, lock.Refresh(ctx, time.Hour, nil))
	left, err := lock.TTL(ctx)
	assert.Greater(t, left, time.Minute, err)
	assert.NoError(t, lock.Release(ctx))
	assert.Zero(t, c.Exists(ctx, "mutex", "left", "right").Val())

	allowed := 0
	for range 15 {
		result, err := redis_rate.NewLimiter(c).Allow(ctx, "ada", redis_rate.PerHour(10))
		require.NoError(t, err)
		allowed += result.Allowed
	}
	assert.Equal(t, 10, allowed)
}

func useRueidis(t *testing.T, addr string) {
	_, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}})
	assert.ErrorContains(t, err, "DisableCache")
	c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{addr}, DisableCache: true})
	require.NoError(t, err)
	defer c.Close()
	n, err := c.Do(t.Context(), c.B().Incr().Key("n").Build()).AsInt64()
	assert.EqualValues(t, 1, n, err)
}
