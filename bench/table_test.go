package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestTheResultFollowsFromTheMedians(t *testing.T) {
	ours := figure{unit: perSecond, samples: []float64{9000, 1000, 3000}}
	rival := func(samples ...float64) *figure { return &figure{name: "Redis", unit: perSecond, samples: samples} }
	assert.Equal(t, []string{"3,000/s (1,000 to 9,000)", "Redis: 1,000/s", "3.00×", "≥ 3×", "met"},
		row{ours: ours, rival: rival(1000), target: target{atLeast, 3}}.cells())
	for _, c := range []struct {
		rival  *figure
		target target
		want   string
	}{
		{rival(1001), target{atLeast, 3}, "MISSED"},
		{rival(2000, 4000), target{atMost, 1}, "met"},
		{rival(3000), target{below, 1}, "MISSED"},
		{rival(), target{atLeast, 1}, "skipped"},
		{rival(-5), target{atMost, 1}, "too noisy to tell"},
		{nil, target{atMost, 2999}, "MISSED"},
		{nil, target{below, 3001}, "met"},
	} {
		assert.Equal(t, c.want, row{ours: ours, rival: c.rival, target: c.target}.cells()[4], "%v", c)
	}
}

func TestChoosingScenarios(t *testing.T) {
	usual, err := choose("")
	require.NoError(t, err)
	assert.Len(t, usual, len(scenarios)-1)
	named, err := choose("evictions, gets")
	require.NoError(t, err)
	assert.Len(t, named, 2)
	_, err = choose("gets,nope")
	require.ErrorContains(t, err, `"nope"`)
}
