package trace

import (
	"net/netip"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestAFreePeerCallsBothEndsOfAQueryByName(t *testing.T) {
	server, entry, owner := netip.MustParseAddrPort("10.0.0.1:1"), netip.MustParseAddrPort("10.0.0.2:1"), netip.MustParseAddrPort("10.0.0.3:1")
	var peers []string
	tracer := Tracer{Sink: func(e Event) { peers = append(peers, e.Peer) }}
	granted := protocol.Encode(protocol.Entrance{Peer: ring.Member{Name: "alice", Addr: entry}})
	answer := protocol.Answer{Outcome: protocol.Found, Names: []byte("alice,carol,bob")}
	tracer.Message(Recv, server, protocol.Message{Kind: protocol.KindQueryDHT, Role: protocol.RoleSuccess, Body: granted})
	tracer.Message(Send, entry, protocol.Message{Kind: protocol.KindQuery})
	tracer.Message(Recv, owner, protocol.Message{Kind: protocol.KindQuery, Role: protocol.RoleSuccess, Body: answer.Append(nil)})
	assert.Equal(t, []string{server.String(), "alice", "bob"}, peers)
}

func TestOnlyARefusalThatAResultLineRepeatsIsCut(t *testing.T) {
	const whole = "NAME_TAKEN: choose another name"
	text := func(dir Direction, kind string) string {
		return Event{Dir: dir, Kind: kind, Reply: Failure, Text: whole}.WithoutAdvice().Text
	}
	assert.Equal(t, []string{"NAME_TAKEN", whole, whole}, []string{text(Recv, "register"), text(Send, "register"), text(Recv, "store")})
}
