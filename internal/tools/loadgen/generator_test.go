package loadgen

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// fake is a store in memory, with faults that can be switched on.
type fake struct {
	values    sync.Map
	garble    bool
	forgetful bool
	err       error
}

func (f *fake) Get(_ context.Context, key string) (Answer, error) {
	stored, _ := f.values.Load(key)
	value, _ := stored.(string)
	if f.garble {
		value = value[:len(value)-1] + "!"
	}
	return Answer{Value: value}, f.err
}

func (f *fake) GetMany(ctx context.Context, keys, values []string) error {
	for i, key := range keys {
		answer, _ := f.Get(ctx, key)
		values[i] = answer.Value
	}
	return f.err
}

func (f *fake) Put(_ context.Context, key, value string) error {
	if !f.forgetful {
		f.values.Store(key, value)
	}
	return f.err
}

var brief = Plan{Callers: 4, Duration: time.Millisecond}

func filled(t *testing.T) (*fake, *Data) {
	store, data := new(fake), NewData(200)
	require.NoError(t, Fill(t.Context(), store, data))
	return store, data
}

func TestEveryWorkloadChecksItsAnswers(t *testing.T) {
	type workload func(context.Context, Store, *Data, Plan) (float64, error)
	for name, run := range map[string]workload{
		"gets":    func(ctx context.Context, s Store, d *Data, p Plan) (float64, error) { return Gets(ctx, s, d, p) },
		"batches": BatchGets,
		"puts":    Puts,
		"latency": func(ctx context.Context, s Store, d *Data, p Plan) (float64, error) {
			timings, err := Latency(ctx, s, d, p)
			return float64(len(timings[0])), err
		},
	} {
		t.Run(name, func(t *testing.T) {
			store, data := filled(t)
			figure, err := run(t.Context(), store, data, brief)
			require.NoError(t, err)
			assert.Positive(t, figure)

			store.garble = true
			_, err = run(t.Context(), store, data, brief)
			require.ErrorIs(t, err, ErrWrongAnswer)

			store.err = errors.New("down")
			_, err = run(t.Context(), store, data, Plan{Callers: 4, Duration: time.Hour})
			require.ErrorIs(t, err, store.err)
		})
	}
}

func TestALostPutFailsTheRun(t *testing.T) {
	store, data := filled(t)
	store.forgetful = true
	_, err := Puts(t.Context(), store, data, brief)
	require.ErrorIs(t, err, ErrWrongAnswer)
}

func TestVerifyReadsTheLastRecord(t *testing.T) {
	store, data := filled(t)
	store.values.Delete(data.Key(data.Len() - 1))
	require.ErrorIs(t, Verify(t.Context(), store, data), ErrWrongAnswer)
}

func TestAnInterruptedRunGivesNoFigure(t *testing.T) {
	store, data := filled(t)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := Gets(ctx, store, data, Plan{Callers: 4, Duration: time.Hour})
	require.ErrorIs(t, err, context.Canceled)
}

func TestPercentilesAndSlope(t *testing.T) {
	var times []time.Duration
	for i := range 100 {
		times = append(times, time.Duration(100-i))
	}
	assert.EqualValues(t, 50, Timings{0: times}.Percentile(50))
	assert.EqualValues(t, 99, Timings{0: times[:30], 1: times[30:]}.Percentile(99))

	_, err := Timings{0: times}.HopCost()
	require.Error(t, err)
	flat := func(d time.Duration) []time.Duration { return slices.Repeat([]time.Duration{d}, fewSamples) }
	cost, err := Timings{0: flat(30), 1: flat(70), 3: flat(150), 9: {1}}.HopCost()
	require.NoError(t, err)
	assert.EqualValues(t, 40, cost)
}
