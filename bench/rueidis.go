package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"

	"github.com/redis/rueidis"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

// pipelinedRedis is a loadgen.Store of a Redis through rueidis, which pipelines
// concurrent calls on one connection as our client does. Its cache is off.
type pipelinedRedis struct {
	client rueidis.Client
	// replicas is how many each put waits for.
	replicas int64
}

func (r *rig) startPipelined(durable bool, replicas int64) (s pipelinedRedis, err error) {
	primary, err := r.startRedis(durable, "--repl-diskless-sync-delay", "0")
	for i := int64(0); i < replicas && err == nil; i++ {
		_, err = r.startRedis(durable, "--replicaof", loopback, primary.port)
	}
	if err != nil {
		return s, err
	}
	err = primary.process.until(func() error {
		info, err := primary.client.Info(r.ctx, "replication").Result()
		if online := int64(strings.Count(info, "state=online")); err == nil && online < replicas {
			err = fmt.Errorf("%d replicas are online", online)
		}
		return err
	})
	if err != nil {
		return s, err
	}
	s.replicas = replicas
	s.client, err = rueidis.NewClient(rueidis.ClientOption{
		InitAddress: []string{net.JoinHostPort(loopback, primary.port)}, ForceSingleClient: true, DisableCache: true, PipelineMultiplex: -1,
	})
	if err == nil {
		r.atEnd(s.client.Close)
	}
	return s, err
}

func valueOf(result rueidis.RedisResult) (string, error) {
	value, err := result.ToString()
	if rueidis.IsRedisNil(err) {
		return "", nil
	}
	return value, err
}

func (s pipelinedRedis) Get(ctx context.Context, key string) (loadgen.Answer, error) {
	value, err := valueOf(s.client.Do(ctx, s.client.B().Get().Key(key).Build()))
	return loadgen.Answer{Value: value}, err
}

// GetMany sends one pipeline of GETs.
func (s pipelinedRedis) GetMany(ctx context.Context, keys, values []string) (err error) {
	var gets [loadgen.BatchKeys]rueidis.Completed
	for i, key := range keys {
		gets[i] = s.client.B().Get().Key(key).Build()
	}
	for i, result := range s.client.DoMulti(ctx, gets[:len(keys)]...) {
		if values[i], err = valueOf(result); err != nil {
			return err
		}
	}
	return nil
}

func (s pipelinedRedis) Put(ctx context.Context, key, value string) error {
	set := s.client.B().Set().Key(key).Value(value).Build()
	if s.replicas == 0 {
		return s.client.Do(ctx, set).Error()
	}
	results := s.client.DoMulti(ctx, set, s.client.B().Wait().Numreplicas(s.replicas).Timeout(patience.Milliseconds()).Build())
	copies, err := results[1].AsInt64()
	if err == nil && copies < s.replicas {
		err = fmt.Errorf("only %d replicas have %q", copies, key)
	}
	return errors.Join(results[0].Error(), err)
}
