package registry

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/ring"
)

// initials puts each member in the zone that its name starts with.
func initials(v *ring.View) (zones []zone) {
	for _, m := range v.Members {
		zones = append(zones, zone(m.Name[:1]))
	}
	return zones
}

// grown is a settled ring that members of these zones have joined in turn.
func grown(zones string, backups int) *ring.View {
	v := &ring.View{DHT: 1, Epoch: 1, Overlay: ring.Chord, Backups: backups}
	for i, z := range zones {
		v.Add(ring.Member{Name: ring.Name(fmt.Sprintf("%c%d", z, i)), Life: ring.Life(i + 1)})
	}
	spread(v, initials(v))
	return v
}

// balanced is the goal of a rebalance.
func balanced(v *ring.View) *ring.View {
	goal := v.Clone()
	goal.Spans = nil
	balance(goal, initials)
	spread(goal, initials(goal))
	return goal
}

// rebalanced lists the views that a rebalance goes through, the first included.
func rebalanced(t *testing.T, v *ring.View) []*ring.View {
	views := []*ring.View{v}
	for {
		goal := balanced(v)
		if sameShape(v, goal) {
			return views
		}
		v = nextStep(v, goal, initials)
		require.NoError(t, v.Validate())
		views = append(views, v)
		require.LessOrEqual(t, len(views), 13, "it ends")
	}
}

func fullest(v *ring.View) float64 {
	return slices.Max(slices.Collect(maps.Values(held(v)))) * float64(v.Size()) / float64(v.Copies()+1)
}

// assertSpread demands that every span has all its copies, in as many zones as it can.
func assertSpread(t *testing.T, v *ring.View, name string) {
	zones := initials(v)
	for _, p := range v.Placements() {
		var in []zone
		for _, id := range p.Holders {
			in = append(in, zones[id])
		}
		assert.Len(t, in, v.Copies()+1, name)
		assert.Equal(t, min(len(in), countZones(zones)), countZones(in), "zones of %s", name)
	}
}

func TestEqualZonesEndUpHoldingTheSame(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for range 200 {
		zones := slices.Repeat([]byte("abcde"[:1+random.IntN(5)]), 1+random.IntN(5))
		random.Shuffle(len(zones), func(i, j int) { zones[i], zones[j] = zones[j], zones[i] })
		backups := random.IntN(4)
		views := rebalanced(t, grown(string(zones), backups))
		assert.LessOrEqual(t, fullest(views[len(views)-1]), balancedEnough, "%s with %d backups", zones, backups)
	}
}

func TestWhatTheFullestHoldsWithUnequalZones(t *testing.T) {
	// With one backup and two zones, each zone holds everything.
	for zones, want := range map[string]float64{"aaaabb": 1.5, "aaaaab": 3, "aaabbc": 1, "aaabcd": 1, "aaabbcc": 1} {
		views := rebalanced(t, grown(zones, 1))
		assert.InDelta(t, want, fullest(views[len(views)-1]), 0.01, zones)
	}
}

func TestEveryStepOfARebalanceKeepsItsBounds(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	for range 300 {
		zones, kinds := make([]byte, 1+random.IntN(14)), 1+random.IntN(5)
		for i := range zones {
			zones[i] = byte('a' + random.IntN(kinds))
		}
		v := grown(string(zones), random.IntN(4))
		v.Lead(ring.ID(random.IntN(v.Size())))
		v.Spans = nil
		spread(v, initials(v))
		views := rebalanced(t, v)
		last, name := views[len(views)-1], fmt.Sprintf("%s with %d backups", zones, v.Backups)
		before, after := held(v), held(last)
		assert.LessOrEqual(t, last.LargestShare(), balancedEnough, name)
		assert.LessOrEqual(t, loads(last.Members, v.Backups, initials)[0], loads(v.Members, v.Backups, initials)[0], name)
		assert.Equal(t, v.Members[0].Life, last.Members[0].Life, "the leader of %s", name)
		for i, step := range views[1:] {
			during := held(views[i])
			for _, feed := range feedsBetween(views[i], step) {
				during[feed.To.Life] += feed.Span.Share()
			}
			for life, part := range during {
				assert.LessOrEqual(t, part, 1.101*max(before[life], after[life]), "step %d of %s", i, name)
			}
			assertSpread(t, step, name)
		}
	}
}

func TestAnOrderThatCannotBeBetteredStays(t *testing.T) {
	for _, zones := range []string{"aaaaa", "abcde", "abacd", "aaaab"} {
		v := grown(zones, 1)
		slices.SortFunc(v.Members, func(a, b ring.Member) int { return int(a.Life) - int(b.Life) })
		assert.Equal(t, v.Members, balancedOrder(v, initials), zones)
	}
}

func TestNoOrderIsTakenThatFillsTheFullestFurther(t *testing.T) {
	v := grown("dbcacaca", 2)
	views := rebalanced(t, v)
	assert.LessOrEqual(t, fullest(views[len(views)-1]), fullest(v)*1.001)
}

// without is a view as the death of a member leaves it.
func without(v *ring.View, dead ring.Member) *ring.View {
	left := v.Clone()
	left.Remove(dead.Life)
	assign(left, v.Cuts(), func(p ring.Place) []ring.ID { return staying(holdersAt(v, p), idsByLife(left)) })
	return left
}

func TestMissingCopiesAreMadeFirstAndWhereThereIsRoom(t *testing.T) {
	for _, start := range []*ring.View{grown("acdbdcba", 1), grown("acdbdcba", 2), grown("aaaaaaaaaaaa", 1)} {
		for _, v := range rebalanced(t, start) {
			for _, dead := range v.Members {
				left := without(v, dead)
				views := rebalanced(t, left)
				if len(views) == 2 {
					continue // there is room for all that remains
				}
				step, sent := views[1], 0.0
				for _, feed := range feedsBetween(left, step) {
					sent += feed.Span.Share()
				}
				assert.InDelta(t, held(v)[dead.Life], sent, 1e-9, "only what %s held is sent", dead.Name)
				assertSpread(t, step, string(dead.Name))
				before, after := held(left), held(views[len(views)-1])
				for life, part := range held(step) {
					assert.LessOrEqual(t, part, headroom*max(before[life], after[life]), "after the death of %s", dead.Name)
				}
			}
		}
	}
}

func TestARebalanceEndsHoweverManyDieInIt(t *testing.T) {
	random := rand.New(rand.NewPCG(6, 6))
	zones := slices.Repeat([]byte("abcd"), 12)
	random.Shuffle(len(zones), func(i, j int) { zones[i], zones[j] = zones[j], zones[i] })
	v, most := grown(string(zones), 1), 0
	for death := range 10 {
		v = without(v, v.Members[(16+7*death)%v.Size()])
		for range 2 {
			v = nextStep(v, balanced(v), initials)
			require.NoError(t, v.Validate(), "after death %d", death)
			most = max(most, v.SpanCount())
		}
	}
	assert.Greater(t, most, ring.MaxSpans/2, "it came near the limit")
	views := rebalanced(t, v)
	assertSpread(t, views[len(views)-1], "the end")
}
