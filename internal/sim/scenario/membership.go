package scenario

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// peerCommand is one that a client does not take.
type peerCommand interface{ needsPeer() }

// Named is the NAME that may be left out.
type Named struct {
	Name ring.Name `arg:"" optional:""`
}

func (Named) needsPeer() {}

func (n Named) or(t *typed) ring.Name {
	return cmp.Or(n.Name, t.host.Peer.Identity().Name, t.NameOf(t.host))
}

func (t *typed) changed(r peer.Result, failure *protocol.Failure) {
	if r.View != nil {
		t.result.Summary = "the ring is " + names(r.View)
	}
	t.finish(failure)
}

type register struct {
	Named
	IP   *netip.Addr `arg:"" optional:""`
	Port uint16      `arg:"" optional:""`
}

func (c *register) begin(t *typed) {
	h, name := t.host, c.or(t)
	if name := h.Peer.Identity().Name; name != "" {
		t.fail(protocol.BadRequest, "this peer is registered already, as %s", name)
		return
	}
	claimed := netip.AddrPortFrom(*cmp.Or(c.IP, new(h.Addr.Addr())), cmp.Or(c.Port, h.Addr.Port()))
	bound := netip.AddrPortFrom(h.Addr.Addr(), claimed.Port())
	// A loopback address is one of every host, as if they all ran on one machine.
	if claimed.Addr().IsLoopback() && claimed.Addr().Is4() {
		bound = claimed
	}
	if other := t.world.HostAt(bound); other != nil && other != h {
		t.fail(protocol.AddressTaken, "%s is in use by %s; choose another port", bound, t.NameOf(other))
		return
	}
	if bound != h.Addr {
		h.Move(bound)
	}
	undo := t.rename(h, name)
	h.Peer.Register(name, claimed, func(r peer.Result, failure *protocol.Failure) {
		if failure != nil {
			undo()
		}
		t.changed(r, failure)
	})
}

// SetupFlags are the options of setup-dht. The records are the countries, unless a
// file is named, or Rows are to be made up.
type SetupFlags struct {
	Data    string       `placeholder:"FILE" help:"The scenario's file to load (default: the built-in country table)."`
	Empty   bool         `help:"Load nothing: the DHT starts with no table."`
	Overlay ring.Overlay `default:"ring" placeholder:"ring|chord" help:"How keys are placed and requests routed (default: ring)."`
	Backups int          `default:"2" placeholder:"K" help:"Copies of each record beside its owner's (default: 2)."`
	dataset.Options
	Rows    *uint32 `placeholder:"N" help:"Make up so many records, with the columns key and value."`
	RowSize uint32  `placeholder:"BYTES" help:"Make each of those this much longer."`
}

func (f SetupFlags) read(t *typed) (c contents, _ *protocol.Failure) {
	switch {
	case f.Empty && f.Data != "":
		return c, protocol.Failf(protocol.BadRequest, "--empty loads nothing, and --data a file; give one of them")
	case f.Empty:
		return c, nil
	case f.Rows != nil && (*f.Rows > maxRows || f.RowSize > protocol.MaxRecordBytes/2 || uint64(*f.Rows)*uint64(f.RowSize) > maxRowBytes):
		return c, protocol.Failf(protocol.TooLarge, "a scenario has at most %d rows, of %s in all", maxRows, text.Size(maxRowBytes))
	case f.Rows != nil:
		for _, row := range sim.Rows(int(*f.Rows)) {
			row.Value += strings.Repeat(".", int(f.RowSize))
			c.records = append(c.records, row.Record())
		}
		c.table = sim.RowTable()
		return c, nil
	case f.Data == "":
		return readTable(dataset.Builtin(), f.Options)
	}
	return t.readFile(f.Data, f.Options)
}

type setup struct {
	atPeer
	grammar.Setup
	SetupFlags
}

func (c *setup) begin(t *typed) {
	file, failure := c.read(t)
	if failure = cmp.Or(c.Check(), failure); failure != nil {
		t.finish(failure)
		return
	}
	req := protocol.Setup{N: c.N, Overlay: c.Overlay, Backups: c.Backups, Table: file.table, Empty: c.Empty}
	req.Name, t.via = Named{c.Name}.or(t), nil
	t.host.StartSetupWith(req, file.records, func(r peer.Result, failure *protocol.Failure) {
		if failure != nil {
			t.finish(failure)
			return
		}
		t.ledger, t.sample = newLedger(file.records), file.sample()
		t.sample.Builtin = c.Data == "" && c.Rows == nil && c.Keys == nil
		if c.Data != "" && !file.asSaved {
			t.succeed("the ring is %s; %s", names(r.View), file.describe("loaded"))
			return
		}
		t.changed(r, nil)
	})
}

type join struct{ Named }

func (c *join) begin(t *typed) { t.host.Peer.Join(c.or(t), t.changed) }

type leave struct{ Named }

func (c *leave) begin(t *typed) { t.host.Peer.Leave(c.or(t), t.changed) }

type teardown struct{ Named }

func (c *teardown) begin(t *typed) { t.host.Peer.Teardown(c.or(t), t.changed) }

type deregister struct{ Named }

func (c *deregister) begin(t *typed) { t.host.Peer.Deregister(c.or(t), t.changed) }

// sigterm has a peer with a data folder step down, and exit.
type sigterm struct{}

func (*sigterm) needsPeer() {}

func (*sigterm) begin(t *typed) {
	t.host.Peer.StepDown(func(_ peer.Result, failure *protocol.Failure) {
		t.host.Notef("the process exits")
		t.world.After(0, func() {
			t.host.Crash()
			t.finish(failure)
		})
	})
}

type complete struct {
	Named
	NewLeader ring.Name `arg:"" optional:""`
	kind      protocol.Kind
}

func (c *complete) begin(t *typed) { t.host.Peer.Typed(c.kind, c.or(t), c.NewLeader, t.changed) }

// ask sends the server a request whose reply says nothing more.
func (t *typed) ask(kind protocol.Kind, body []byte) {
	t.requester.Servers.Call(kind, body, 0, func(_ []byte, failure *protocol.Failure) { t.finish(failure) })
}

// members is what the server says of the DHT; with --problems, in its own words.
type members struct {
	Problems bool `help:"Give the problems in the server's words, and not only their number."`
}

func (c *members) begin(t *typed) {
	t.listPeers(func(list protocol.PeerList) {
		parts := []string{string(list.Phase)}
		for _, p := range list.Peers {
			if parts = append(parts, fmt.Sprint(p.Name, " ", p.State)); p.Silent {
				parts[len(parts)-1] += " (silent)"
			}
			if p.Aside > 0 {
				parts[len(parts)-1] += fmt.Sprintf(" (%d aside)", p.Aside)
			}
		}
		if !c.Problems && len(list.Problems) > 0 {
			list.Problems = []string{text.Count(len(list.Problems), "problem")}
		}
		t.result.Summary = strings.Join(slices.Concat([]string{strings.Join(parts, ", ")}, list.Problems), "; ")
		t.finish(nil)
	})
}

type createTable struct {
	Name    string   `arg:""`
	Columns []string `default:"key,value"`
}

func (c *createTable) begin(t *typed) {
	t.ask(protocol.KindCreateTable, protocol.Encode(ring.Table{Name: c.Name, Columns: c.Columns, Key: []int{0}}))
}

type dropTable struct {
	Name string `arg:""`
}

func (c *dropTable) begin(t *typed) {
	Access{InTable: InTable{c.Name}}.open(t, func(table *ring.Table, op requester.Op) {
		t.ask(protocol.KindDropTable, protocol.Encode(protocol.Named{Name: c.Name, DHT: op.DHT, Table: table.ID}))
	})
}

type evict struct {
	Name string `arg:""`
}

func (c *evict) begin(t *typed) {
	t.ask(protocol.KindEvict, protocol.Encode(protocol.Named{Name: c.Name}))
}

// acceptLoss gives up all losses, or those of the epoch that was Seen.
type acceptLoss struct{ Seen ring.Epoch }

func (c *acceptLoss) begin(t *typed) {
	var req protocol.AcceptLoss
	if c.Seen != 0 {
		req.Seen = &protocol.Ref{DHT: protocol.RefOf(t.world.View()).DHT, Epoch: c.Seen}
	}
	t.ask(protocol.KindAcceptLoss, protocol.Encode(req))
}

type discard struct {
	Name ring.Name `arg:""`
}

func (c *discard) begin(t *typed) {
	t.ask(protocol.KindDiscard, protocol.Encode(protocol.Discard{Name: c.Name}))
}

type rebalance struct{}

func (*rebalance) begin(t *typed) { t.ask(protocol.KindRebalance, protocol.Encode(protocol.Empty{})) }

type setBackups struct {
	Backups int `arg:""`
}

func (c *setBackups) begin(t *typed) {
	t.ask(protocol.KindSetBackups, protocol.Encode(protocol.SetBackups{Backups: c.Backups}))
}

func (t *typed) listPeers(then func(protocol.PeerList)) {
	t.requester.Servers.Call(protocol.KindListPeers, protocol.Encode(protocol.Empty{}), 0, transport.Typed(func(list protocol.PeerList, failure *protocol.Failure) {
		if failure != nil {
			t.finish(failure)
			return
		}
		then(list)
	}))
}
