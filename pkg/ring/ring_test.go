package ring_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"pgregory.net/rapid"

	"github.com/ringdht/ringdht/pkg/ring"
)

func seated(overlay ring.Overlay, n int) *ring.View {
	v := &ring.View{DHT: 1, Epoch: 1, Overlay: overlay, Backups: 2}
	members := make([]ring.Member, n)
	for i := range members {
		members[i].Life = ring.Life(i + 1)
	}
	v.Seat(members)
	return v
}

func TestTheSpecifiedHash(t *testing.T) {
	key := []byte("Aruba")
	assert.EqualValues(t, 491, ring.Sum(key))
	assert.EqualValues(t, 138, ring.Ring.Place(key))
	assert.EqualValues(t, 0, seated(ring.Ring, 3).Owner(138))
	assert.EqualValues(t, 2, seated(ring.Ring, 4).Owner(138))
}

func TestKeysThatLookTheSameAreTheSame(t *testing.T) {
	assert.Equal(t, "Curaçao", ring.NormalizeKey(" Curac\u0327ao\t"))
	assert.EqualValues(t, 0xe7, ring.Sum([]byte("ç")), "code points are summed, not bytes")
}

// Stored records lie where these hashes put them, so they may never change.
func TestChordIdentifiersAreFixed(t *testing.T) {
	assert.EqualValues(t, uint64(1251366372899617843), ring.Chord.Place([]byte("Aruba")))
	assert.EqualValues(t, uint64(1<<62), seated(ring.Chord, 4).Members[1].Point)
}

func TestJoiningAndLeavingOnRing(t *testing.T) {
	v := seated(ring.Ring, 3)
	v.Add(ring.Member{Life: 9})
	id, _ := v.Find(9)
	assert.EqualValues(t, 3, id, "a joiner takes id n")
	v.Lead(1)
	v.Remove(2)
	assert.EqualValues(t, 3, v.Members[0].Life, "the leaver's right neighbour leads")
	assert.Equal(t, []ring.ID{2, 0, 1}, v.Holders(2))
	assert.Equal(t, []ring.ID{1, 0}, seated(ring.Ring, 2).Holders(1))
}

func TestEveryPlaceHasOneOwnerThatEveryRouteReaches(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		overlay := rapid.SampledFrom([]ring.Overlay{ring.Ring, ring.Chord}).Draw(t, "overlay")
		v := seated(overlay, rapid.IntRange(1, 40).Draw(t, "n"))
		for i, join := range rapid.SliceOfN(rapid.Bool(), 0, 30).Draw(t, "changes") {
			if join || v.Size() == 1 {
				v.Add(ring.Member{Life: ring.Life(100 + i)})
				continue
			}
			v.Lead(ring.ID(rapid.IntRange(0, v.Size()-1).Draw(t, "leaver")))
			v.Remove(v.Members[0].Life)
		}
		place := overlay.Place([]byte(rapid.String().Draw(t, "key")))
		if overlay == ring.Chord && rapid.Bool().Draw(t, "at a border") {
			place = v.Members[v.Size()/2].Point + ring.Place(rapid.IntRange(-1, 1).Draw(t, "off"))
		}
		owner, share := v.Owner(place), 0.0
		for id := range ring.ID(v.Size()) {
			require.Equal(t, id == owner, v.Span(id).Contains(place))
			share += v.Span(id).Share()
			for at, hops := id, 0; at != owner; at, hops = v.NextHop(at, place), hops+1 {
				require.Less(t, hops, v.Size())
			}
		}
		require.InDelta(t, 1, share, 1e-9)
	})
}

func TestChordPathsAreLogarithmic(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, n := range []int{8, 100, 1024, 4096} {
		v, hops := seated(ring.Chord, n), 0
		const lookups = 2000
		for range lookups {
			place := ring.Place(random.Uint64())
			for at := ring.ID(random.IntN(n)); at != v.Owner(place); at = v.NextHop(at, place) {
				hops++
			}
		}
		assert.LessOrEqual(t, float64(hops)/lookups, math.Log2(float64(n))/2+1, "n = %d", n)
	}
}

func TestAJoinSplitsTheWidestArc(t *testing.T) {
	v := seated(ring.Chord, 5)
	for i := range 100 {
		v.Add(ring.Member{Life: ring.Life(100 + i)})
		for id := range ring.ID(v.Size()) {
			require.Less(t, v.Span(id).Share()*float64(v.Size()), 2.0)
		}
	}
	assert.EqualValues(t, 1, v.Members[0].Life, "the leader stays leader")
}
