package lab

import (
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func buildChord(b *testing.B, peers int) (*lab, *dht) {
	b.Helper()
	l := &lab{plan: fullPlan, ctx: b.Context()}
	d, err := l.build(shape{overlay: ring.Chord, peers: peers, keys: peers * lookupKeysPerPeer, backups: backups, kind: Words}, nil)
	require.NoError(b, err)
	return l, d
}

// BenchmarkFullChord sets up the largest DHT that Chord allows, reads from it,
// and has it refuse one more member. It needs about 3 GB of memory.
func BenchmarkFullChord(b *testing.B) {
	for b.Loop() {
		l, d := buildChord(b, ring.Chord.MaxMembers())
		require.NoError(b, l.measureLookups(&l.ByPeers, d))
		require.NoError(b, d.AddRegistered(1))
		err := d.Peers[len(d.Peers)-1].Join()
		require.Error(b, err)
		require.Equal(b, protocol.Full, protocol.AsFailure(err, protocol.Unavailable).Reason)
		b.ReportMetric(l.ByPeers[0].MeanHops, "hops")
	}
}

// BenchmarkJoinAt1024 shows what the registry sends for one change of a large DHT.
func BenchmarkJoinAt1024(b *testing.B) {
	for b.Loop() {
		_, d := buildChord(b, 1023)
		move, err := d.join()
		require.NoError(b, err)
		b.ReportMetric(float64(move.RegistryBytes)/1e6, "registry-MB")
	}
}
