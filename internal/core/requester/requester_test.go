package requester

import (
	"net/netip"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var (
	guestAddr = netip.MustParseAddrPort("10.0.0.1:1500")
	ownerAddr = netip.MustParseAddrPort("10.0.0.2:1500")
)

// pair is a guest and the one member of its DHT. The server is silent.
type pair struct {
	guest *Guest
	owner *transport.Endpoint
	now   transport.Time
}

func newPair(t *testing.T, handler transport.Handler) *pair {
	p := &pair{
		guest: NewGuest("guest", transport.Config{Seed: [32]byte{1}}, []netip.AddrPort{netip.MustParseAddrPort("10.0.0.3:1500")}),
		owner: transport.New(transport.Config{Seed: [32]byte{2}}, handler),
	}
	p.guest.Learn(&ring.View{DHT: 1, Epoch: 1, Overlay: ring.Ring, Members: []ring.Member{{Name: "alice", Addr: ownerAddr, Life: 1}}})
	require.NotNil(t, p.guest.View())
	return p
}

func (p *pair) run(d time.Duration) {
	for end := p.now + d; p.now < end; p.now += 5 * time.Millisecond {
		p.guest.Advance(p.now)
		p.pass(p.guest.Outbox(), guestAddr, ownerAddr, p.owner.Receive)
		p.owner.Tick(p.now)
		p.owner.Flush()
		p.pass(p.owner.Outbox(), ownerAddr, guestAddr, p.guest.Receive)
	}
}

func (p *pair) pass(out *transport.Outbox, from, to netip.AddrPort, receive func(transport.Time, transport.Path, []byte)) {
	for _, d := range out.Datagrams {
		if d.Remote == to {
			receive(p.now, transport.Path{Remote: from}, out.Bytes[d.Start:d.End])
		}
	}
	out.Reset()
}

// write starts a write, and returns where its failure will be.
func (p *pair) write(reliable bool) *protocol.Failure {
	failure := &protocol.Failure{}
	op := &Op{DHT: 1, Direct: true, Reliable: reliable, Patience: 15 * time.Second, Done: func(_ *protocol.Answer, f *protocol.Failure) {
		if f != nil {
			*failure = *f
		}
	}}
	op.Entries = op.Entries.Append(protocol.Entry{Kind: protocol.EntryPut, Table: 1, Key: []byte("key"), Value: []byte{0x80}})
	p.guest.Start(op)
	return failure
}

func TestAWriteThatWasSentEndsInDoubtWhateverEndsIt(t *testing.T) {
	for _, reliable := range []bool{false, true} {
		taken := 0
		p := newPair(t, func(transport.Caller, protocol.Message) { taken++ })
		failure := p.write(reliable)
		p.run(50 * time.Millisecond)
		require.Positive(t, taken)
		p.owner = transport.New(transport.Config{Secret: []byte("it has restarted with a secret")}, nil)
		p.run(3 * transport.GiveUpAfter)
		assert.Equal(t, protocol.Unavailable, failure.Reason)
		assert.Contains(t, failure.Message, "--secret-file")
		assert.Contains(t, failure.Message, "may or may not have happened")
	}
}

func TestTheProgressOfOthersKeepsNoWriteAliveBeyondItsReceipt(t *testing.T) {
	var p *pair
	var first protocol.RequestID
	p = newPair(t, func(from transport.Caller, m protocol.Message) {
		if first == 0 {
			first = m.ID
		}
		if m.Kind == protocol.KindWrite && m.ID != first {
			p.owner.Reply(from, (&protocol.Answer{Epoch: 1}).Append(nil))
		}
	})
	failure := p.write(true)
	for p.now <= MaxPatience {
		require.Empty(t, failure.Reason, "the owner is getting through its writes")
		_ = p.write(true)
		p.run(time.Second)
	}
	assert.Equal(t, protocol.Unavailable, failure.Reason)
}
