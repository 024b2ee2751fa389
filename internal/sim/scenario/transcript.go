package scenario

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// transcript collects a step's output. It holds nothing that depends on timing: no
// times, no repeats, and of a run of stores only how many took each hop.
type transcript struct {
	// kinds are the messages that are shown.
	kinds []string
	lines []string
	// stores counts the run that is under way, by hop.
	stores map[string]int
	seen   map[sending]bool
}

type sending struct{ hop, label, id string }

func (t *transcript) see(e trace.Event, w *sim.World) {
	if e.Dir != trace.Send || e.Quiet || !slices.Contains(t.kinds, e.Kind) {
		return
	}
	s := sending{hop: hostName(w, e.Addr, e.Node) + " → " + hostName(w, e.PeerAddr, e.Peer), label: e.Label(), id: e.ID}
	if t.seen[s] && e.ID != "" {
		return
	}
	if t.seen[s] = true; s.label == protocol.KindStore.String() {
		t.stores[s.hop]++
		return
	}
	line := s.hop + " " + s.label
	if e.Text != "" && e.Reply != trace.Failure {
		line += ": " + e.Text
	}
	t.print(text.Escape(line))
}

// hostName is what the scenario calls a host, which its node may not know.
func hostName(w *sim.World, addr, otherwise string) string {
	if parsed, err := netip.ParseAddrPort(addr); err == nil && w.HostAt(parsed) != nil {
		return string(w.HostAt(parsed).Name)
	}
	return otherwise
}

func (t *transcript) endRun() {
	for _, hop := range slices.Sorted(maps.Keys(t.stores)) {
		t.lines = append(t.lines, fmt.Sprintf("%s store ×%d", hop, t.stores[hop]))
	}
	clear(t.stores)
}

func (t *transcript) print(line string) {
	t.endRun()
	t.lines = append(t.lines, line)
}

func (t *transcript) take() (lines []string) {
	t.endRun()
	lines, t.lines = t.lines, nil
	return lines
}

// show chooses what the output holds beside the results.
type show struct {
	What string `arg:"" enum:"results,messages"`
	// Kinds default to those of the specification.
	Kinds []kind `arg:"" optional:""`
}

func (s *show) run(p *Player) error {
	p.output.endRun()
	p.output = transcript{lines: p.output.lines, stores: map[string]int{}, seen: map[sending]bool{}}
	for _, k := range s.Kinds {
		p.output.kinds = append(p.output.kinds, protocol.Kind(k).String())
	}
	for k := protocol.KindRegister; k <= protocol.KindRebuildDHT && s.What == "messages" && s.Kinds == nil; k++ {
		p.output.kinds = append(p.output.kinds, k.String())
	}
	return nil
}

// kind is a protocol.Kind that is read by its name.
type kind protocol.Kind

func (k *kind) UnmarshalText(name []byte) error {
	for i := range 256 {
		if known := protocol.Kind(i); known.Known() && known.String() == string(name) {
			*k = kind(known)
			return nil
		}
	}
	return fmt.Errorf("there is no message %.40q; docs/wire.md lists them", name)
}
