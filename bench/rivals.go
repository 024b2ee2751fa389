package main

import (
	"context"
	"errors"
	"net"
	"os"
	"os/user"

	"github.com/bradfitz/gomemcache/memcache"
	"github.com/redis/go-redis/v9"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
)

// poolSize is large enough that no caller waits for a connection or has to dial.
const poolSize = 2 * loadgen.Callers

// redisServer is a redis-server, and a bench.Store of it.
type redisServer struct {
	process *process
	port    string
	client  *redis.Client
}

// startRedis starts a Redis that keeps nothing on disk, or else syncs every write.
func (r *rig) startRedis(durable bool, more ...string) (s *redisServer, err error) {
	s = new(redisServer)
	s.port = freePort()
	dir, err := os.MkdirTemp(r.dir, "redis-")
	if err != nil {
		return nil, err
	}
	args := []string{"--bind", loopback, "--port", s.port, "--dir", dir, "--save", "", "--loglevel", "warning"}
	if durable {
		// A rewrite of the log would run on into the other side's turn.
		args = append(args, "--appendonly", "yes", "--appendfsync", "always", "--auto-aof-rewrite-percentage", "0")
	}
	if s.process, err = r.startTCP(s.port, "redis-server", append(args, more...)...); err != nil {
		return nil, err
	}
	s.client = redis.NewClient(&redis.Options{Addr: net.JoinHostPort(loopback, s.port), PoolSize: poolSize, ReadTimeout: client.DefaultTimeout})
	r.atEnd(func() { _ = s.client.Close() }) // nothing is in progress by then
	return s, s.client.Ping(r.ctx).Err()
}

// startTCP starts a server, and waits until it takes connections.
func (r *rig) startTCP(port, program string, args ...string) (*process, error) {
	p, err := r.start(nil, program, args...)
	if err != nil {
		return nil, err
	}
	return p, p.until(func() error {
		conn, err := net.Dial("tcp", net.JoinHostPort(loopback, port))
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

func (s *redisServer) Get(ctx context.Context, key string) (loadgen.Answer, error) {
	value, err := s.client.Get(ctx, key).Result()
	if errors.Is(err, redis.Nil) {
		err = nil
	}
	return loadgen.Answer{Value: value}, err
}

// GetMany sends one pipeline of GETs.
func (s *redisServer) GetMany(ctx context.Context, keys, values []string) error {
	pipeline := s.client.Pipeline()
	var gets [loadgen.BatchKeys]*redis.StringCmd
	for i, key := range keys {
		gets[i] = pipeline.Get(ctx, key)
	}
	if _, err := pipeline.Exec(ctx); err != nil && !errors.Is(err, redis.Nil) {
		return err
	}
	for i := range keys {
		values[i] = gets[i].Val()
	}
	return nil
}

func (s *redisServer) Put(ctx context.Context, key, value string) error {
	return s.client.Set(ctx, key, value, 0).Err()
}

// memcachedServer is a bench.Store of a memcached.
type memcachedServer struct{ client *memcache.Client }

func (r *rig) startMemcached() (s memcachedServer, err error) {
	port := freePort()
	// Started by root, it insists on being told whom to run as.
	self, err := user.Current()
	if err != nil {
		return s, err
	}
	if _, err := r.startTCP(port, "memcached", "-l", loopback, "-p", port, "-U", "0", "-m", "1024", "-u", self.Username); err != nil {
		return s, err
	}
	s.client = memcache.New(net.JoinHostPort(loopback, port))
	s.client.MaxIdleConns, s.client.Timeout = poolSize, client.DefaultTimeout
	r.atEnd(func() { _ = s.client.Close() }) // nothing is in progress by then
	return s, nil
}

func (s memcachedServer) Get(_ context.Context, key string) (loadgen.Answer, error) {
	item, err := s.client.Get(key)
	switch {
	case errors.Is(err, memcache.ErrCacheMiss):
		return loadgen.Answer{}, nil
	case err != nil:
		return loadgen.Answer{}, err
	}
	return loadgen.Answer{Value: string(item.Value)}, nil
}

func (s memcachedServer) GetMany(_ context.Context, keys, values []string) error {
	items, err := s.client.GetMulti(keys)
	for i, key := range keys {
		if item := items[key]; item != nil {
			values[i] = string(item.Value)
		}
	}
	return err
}

func (s memcachedServer) Put(_ context.Context, key, value string) error {
	return s.client.Set(&memcache.Item{Key: key, Value: []byte(value)})
}
