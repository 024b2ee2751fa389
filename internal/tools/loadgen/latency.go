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

// Latency has one caller read random keys, and times each get.
func Latency(ctx context.Context, store Getter, data *Data, duration time.Duration) (Timings, error) {
	timings, samples, random := Timings{}, 0, dice(0)
	_, err := drive(ctx, Plan{Callers: 1, Duration: duration}, func(int) step {
		return func(ctx context.Context) (int, error) {
			i := random.IntN(data.Len())
			key, start := data.Key(i), time.Now()
			answer, err := store.Get(ctx, key)
			took := time.Since(start)
			if err != nil {
				return 0, err
			}
			if samples++; samples <= maxSamples {
				timings[answer.Hops] = append(timings[answer.Hops], took)
			}
			return 1, data.check(i, answer.Value)
		}
	})
	return timings, err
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
