package chaos

import (
	"fmt"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// scanner lists the main table again and again, in small pages with pauses between
// them, so that most lists span a fault or a change of view. No key may come twice in a
// list, and every row of the set-up must come, because nobody writes those.
type scanner struct {
	*run
	dice sim.Dice
	host *sim.Host

	view *ring.View
	scan *requester.Scan
	seen map[string]bool
	// partial is set once a page was read while records were lost.
	partial bool
	// checked counts the lists that had to be whole.
	checked int
	err     error
}

func startScanner(r *run, dice sim.Dice) *scanner {
	s := &scanner{run: r, dice: dice, host: r.AddNamedClient("scanner")}
	s.begin(r.View())
	s.step()
	return s
}

func (s *scanner) begin(view *ring.View) {
	s.view, s.scan, s.seen, s.partial = view, requester.NewScan(view, 0, ""), map[string]bool{}, false
}

// step takes the records that have come, and asks for the next page.
func (s *scanner) step() {
	for !s.scan.Done() && !s.scan.NeedsPage() {
		key := string(s.scan.Next().Key)
		if s.seen[key] {
			s.err = fmt.Errorf("a scan gave %q twice, by %s", key, s.Now())
		}
		s.seen[key] = true
	}
	if s.scan.Done() {
		s.check()
		s.begin(s.view)
	}
	if s.err != nil || s.clients.quiet {
		return
	}
	// A new view makes it go on from its position alone, as a client with a cursor does.
	if view := s.host.Requester.View(); view != nil && view.DHT == s.dht && (view != s.view || s.dice.Chance(0.2)) {
		s.view, s.scan = view, requester.NewScan(view, s.scan.Position(), "")
	}
	s.host.Do(s.fetch)
}

func (s *scanner) fetch() {
	req := protocol.Scan{Ref: protocol.RefOf(s.view), Table: sim.MainTable, Cursor: uint64(s.scan.Position()), KeysOnly: true, Limit: 1 + s.dice.IntN(8)}
	member := s.view.Members[s.scan.Member()]
	s.host.Requester.Endpoint().Call(member.Addr, protocol.KindScan, protocol.Encode(req), 0, transport.Typed(func(page protocol.Page, failure *protocol.Failure) {
		if failure == nil {
			s.partial = s.partial || len(s.view.Lost) > 0
			s.scan.Take(page)
		} else {
			s.host.Requester.Refresh(nil)
		}
		s.After(s.dice.Between(20*time.Millisecond, 300*time.Millisecond), s.step)
	}))
}

func (s *scanner) check() {
	if s.partial {
		return
	}
	s.checked++
	for _, row := range s.shape.Rows {
		if givenUp := row.Value == ""; !givenUp && !s.seen[row.Key] {
			s.err = fmt.Errorf("a scan that ended at %s missed %q", s.Now(), row.Key)
		}
	}
}
