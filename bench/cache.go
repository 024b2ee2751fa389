package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"sort"
	"strconv"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
)

const (
	// zipfExponent is YCSB's.
	zipfExponent = 0.99
	// cacheCallers are few, so that two seldom miss one key at once.
	cacheCallers = 16
	// readsPerKey sets the length of a run. Its first half warms the cache up.
	readsPerKey = 8
	// cachedBytes is about what a record of the workload takes at a peer.
	cachedBytes = 165
)

// lookAside reads a key, stores it on a miss, and says whether it hit.
type lookAside func(ctx context.Context, key, value string) (hit bool, err error)

// hitRatio runs the Zipf workload, and returns the percentage of hits in its second half.
func hitRatio(ctx context.Context, data *loadgen.Data, read lookAside) (float64, error) {
	sums, total := make([]float64, data.Len()), 0.0
	for i := range sums {
		total += math.Pow(float64(i+1), -zipfExponent)
		sums[i] = total
	}
	each := readsPerKey * data.Len() / cacheCallers
	var hits atomic.Int64
	callers, ctx := errgroup.WithContext(ctx)
	for caller := range cacheCallers {
		callers.Go(func() error {
			random := rand.New(rand.NewPCG(1, uint64(caller)))
			for n := range each {
				i := sort.SearchFloat64s(sums, random.Float64()*total)
				hit, err := read(ctx, data.Key(i), data.Value(i))
				if err != nil {
					return err
				}
				if hit && n >= each/2 {
					hits.Add(1)
				}
			}
			return nil
		})
	}
	err := callers.Wait()
	return 100 * float64(hits.Load()) / float64((each-each/2)*cacheCallers), err
}

// measureCache gives Redis the memory that holds as many records as our cache did.
func measureCache(r *rig) ([]row, error) {
	data, held := loadgen.NewData(r.keys()), figure{name: "ringdht", unit: count}
	theirs := figure{name: "Redis, allkeys-lru", unit: count}
	sides := []side{{name: held.name, run: func(r *rig) (float64, error) {
		ratio, records, err := r.ourHits(data)
		held.samples = append(held.samples, float64(records))
		return ratio, err
	}}, {name: theirs.name, rival: true}}
	if installed("redis-server") {
		sides[1].run = func(r *rig) (float64, error) {
			ratio, records, err := r.redisHits(data, int(held.median()))
			theirs.samples = append(theirs.samples, float64(records))
			return ratio, err
		}
	}
	rows, err := r.versus(fmt.Sprintf("hits of a cache, Zipf %v over %s keys", zipfExponent, grouped(data.Len())), percents, sides, target{atLeast, 0.99})
	return append(rows, row{what: "records in that cache", ours: held, rival: &theirs}), err
}

func (r *rig) ourHits(data *loadgen.Data) (ratio float64, records int, err error) {
	limited := standard
	limited.maxMemory = data.Len() / 5 * cachedBytes
	d, err := r.startDHT(limited)
	if err != nil {
		return 0, 0, err
	}
	c, err := d.dial()
	if err != nil {
		return 0, 0, err
	}
	table := c.ByteTable("cache")
	if _, err := table.Create(r.ctx, client.Schema{Bytes: true, Cache: true}); err != nil {
		return 0, 0, err
	}
	ratio, err = hitRatio(r.ctx, data, func(ctx context.Context, key, value string) (bool, error) {
		_, err := table.Get(ctx, key)
		if !errors.Is(err, client.ErrNotFound) {
			return true, err
		}
		_, err = table.Put(ctx, key, map[string]string{"value": value})
		return false, err
	})
	tables, listed := c.Tables(r.ctx)
	for _, t := range tables {
		if t.Cache {
			records = t.Records
		}
	}
	return ratio, records, errors.Join(err, listed)
}

func (r *rig) redisHits(data *loadgen.Data, records int) (ratio float64, held int64, err error) {
	s, err := r.startRedis(false, "--maxmemory-policy", "allkeys-lru")
	if err != nil {
		return 0, 0, err
	}
	// The connections are made first, since their buffers count as used memory too.
	filling, ctx := errgroup.WithContext(r.ctx)
	filling.SetLimit(cacheCallers)
	for i := range records {
		filling.Go(func() error { return s.Put(ctx, data.Key(data.Len()-1-i), data.Value(data.Len()-1-i)) })
	}
	if err := filling.Wait(); err != nil {
		return 0, 0, err
	}
	used := s.client.InfoMap(r.ctx, "memory").Item("Memory", "used_memory")
	if _, err := strconv.Atoi(used); err != nil {
		return 0, 0, err
	}
	if err := errors.Join(s.client.FlushAll(r.ctx).Err(), s.client.ConfigSet(r.ctx, "maxmemory", used).Err()); err != nil {
		return 0, 0, err
	}
	ratio, err = hitRatio(r.ctx, data, func(ctx context.Context, key, value string) (bool, error) {
		answer, err := s.Get(ctx, key)
		if err != nil || answer.Value != "" {
			return true, err
		}
		return false, s.Put(ctx, key, value)
	})
	held, counted := s.client.DBSize(r.ctx).Result()
	return ratio, held, errors.Join(err, counted)
}
