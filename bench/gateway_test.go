//go:build system

package main

import (
	"fmt"
	"os/exec"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// This test is here because only this module depends on go-redis.
func TestGoRedisWorksThroughTheGateway(t *testing.T) {
	bin := t.TempDir()
	out, err := exec.Command("make", "-C", "..", "build", "BIN="+bin).CombinedOutput()
	require.NoError(t, err, "%s", out)
	_, err = within(&rig{options: &options{bin: bin}, ctx: t.Context(), dir: t.TempDir()}, func(r *rig) (struct{}, error) {
		port, err := r.startGateway()
		for version := 2; version <= 3 && err == nil; version++ {
			t.Run(fmt.Sprint("RESP", version), func(t *testing.T) {
				c := redis.NewClient(&redis.Options{Addr: loopback + ":" + port, Protocol: version, DB: version, ClientName: "tests", ReadTimeout: patience})
				useGoRedis(t, c)
				assert.NoError(t, c.Close())
			})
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
