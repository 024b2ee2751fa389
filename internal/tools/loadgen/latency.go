package loadgen

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"time"
)

const (
	// maxSamples bounds the memory of one run. Later gets are checked but not timed.
	maxSamples = 4 << 20
	// fewSamples is the least that gives a path length a median worth fitting.
	fewSamples = 10
)

// Timings are the times that gets took, by the number of hops that they made.
type Timings map[int][]time.Duration

// Latency has callers read random keys, and times each get.
func Latency(ctx context.Context, store Getter, data *Data, plan Plan) (Timings, error) {
	each := make([]Timings, plan.Callers)
	_, err := drive(ctx, plan, func(id int) step {
		timings, samples, random := Timings{}, 0, dice(id)
		each[id] = timings
		return func(ctx context.Context) (int, error) {
			i := random.IntN(data.Len())
			key, start := data.Key(i), time.Now()
			answer, err := store.Get(ctx, key)
			took := time.Since(start)
			if err != nil {
				return 0, err
			}
			if samples++; samples <= maxSamples/plan.Callers {
				timings[answer.Hops] = append(timings[answer.Hops], took)
			}
			return 1, data.check(i, answer.Value)
		}
	})
	all := Timings{}
	for _, timings := range each {
		for hops, times := range timings {
			all[hops] = append(all[hops], times...)
		}
	}
	return all, err
}

// LongestWait has callers read and write by turns for as long as something goes on, and
// returns the longest time that a request took. Any request that fails is an error.
func LongestWait(ctx context.Context, store Store, data *Data, plan Plan, while func() error) (time.Duration, error) {
	longest := make([]time.Duration, plan.Callers)
	plan.while = while
	_, err := drive(ctx, plan, func(id int) step {
		random, share, write := dice(id), data.Len()/plan.Callers, false
		return func(ctx context.Context) (_ int, err error) {
			i, start := id*share+random.IntN(share), time.Now()
			var answer Answer
			if write = !write; write {
				data.change(i)
				err = store.Put(ctx, data.Key(i), data.Value(i))
			} else if answer, err = store.Get(ctx, data.Key(i)); err == nil {
				err = data.check(i, answer.Value)
			}
			longest[id] = max(longest[id], time.Since(start))
			return 1, err
		}
	})
	return slices.Max(longest), err
}

// Percentile returns the time within which p percent of the gets were answered.
func (t Timings) Percentile(p float64) time.Duration {
	return percentile(slices.Concat(slices.Collect(maps.Values(t))...), p)
}

// MeanHops returns how often a get was forwarded, on average.
func (t Timings) MeanHops() float64 {
	var hops, gets int
	for h, times := range t {
		hops, gets = hops+h*len(times), gets+len(times)
	}
	return float64(hops) / float64(max(gets, 1))
}

// HopCost returns the slope of the median time against the number of hops, by
// least squares.
func (t Timings) HopCost() (time.Duration, error) {
	var n, sumX, sumY, sumXX, sumXY float64
	for hops, times := range t {
		if len(times) >= fewSamples {
			x, y := float64(hops), float64(percentile(times, 50))
			n, sumX, sumY, sumXX, sumXY = n+1, sumX+x, sumY+y, sumXX+x*x, sumXY+x*y
		}
	}
	if n < 2 {
		return 0, errors.New("too few gets of different path lengths to tell the cost of a hop; run for longer")
	}
	return time.Duration((n*sumXY - sumX*sumY) / (n*sumXX - sumX*sumX)), nil
}

// percentile sorts times, and picks by nearest rank.
func percentile(times []time.Duration, p float64) time.Duration {
	if len(times) == 0 {
		return 0
	}
	slices.Sort(times)
	return times[max(int(math.Ceil(p*float64(len(times))/100)), 1)-1]
}
