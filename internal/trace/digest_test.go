package trace

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestADigestCountsFloodsAndKeepsTheRestInOrder(t *testing.T) {
	const flood = 5000
	tracer, other := Tracer{Digest: &Digest{}}, netip.MustParseAddrPort("10.0.0.2:1500")
	for range 2 {
		for range flood {
			tracer.Message(Send, other, protocol.Message{Kind: protocol.KindStore})
			tracer.Notef("keep %s", "it")
			tracer.Message(Recv, other, protocol.Message{Kind: protocol.KindQuery})
			tracer.Message(Send, other, protocol.Message{Kind: protocol.KindPing})
		}
		tracer.Notef("a decision")
		tracer.Message(Send, other, protocol.Message{Kind: protocol.KindRebuildDHT})
	}
	events := tracer.Digest.Take()
	assert.Len(t, events, detailed+2*5)
	counts := map[string]int{}
	for i, e := range events {
		counts[e.Kind] += max(1, e.Count)
		if e.Kind == "rebuild-dht" {
			assert.Equal(t, "a decision", events[i-1].Text)
			assert.Equal(t, counts["rebuild-dht"]*flood, counts["store"], "no count reaches across a control message")
		}
	}
	assert.Equal(t, map[string]int{"store": 2 * flood, "query": 2 * flood, "": 2*flood + 2, "rebuild-dht": 2}, counts)
	assert.True(t, tracer.Digest.Empty())
}
