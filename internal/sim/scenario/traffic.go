package scenario

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// traffic reads and writes keys in turn, by default all of the ledger's, whatever
// became of the requests before. It fails if one fails, or waits longer than Within.
type traffic struct {
	Keys []string `arg:"" optional:""`
	Access
	For    time.Duration `default:"5s"`
	Every  time.Duration `default:"5ms"`
	Within time.Duration `default:"15s"`
	Only   string        `enum:"reads,writes," default:""`
	// Pad makes every cell but the key so many bytes longer.
	Pad uint16
}

const maxRequests = 100_000

func (c *traffic) begin(t *typed) {
	keys := slices.Sorted(maps.Keys(t.ledger.allowed))
	if c.Keys != nil {
		keys = nil
	}
	for _, key := range c.Keys {
		keys = append(keys, t.ledger.resolve(key, t.world.View()))
	}
	c.open(t, func(table *ring.Table, op requester.Op) {
		if c.Every <= 0 || c.For < c.Every || c.For/c.Every > maxRequests || int64(c.For/c.Every)*int64(c.Pad) > maxRowBytes || len(keys) == 0 {
			t.fail(protocol.BadRequest, "traffic needs a key, and 1 to %d requests of at most %s in all", maxRequests, text.Size(maxRowBytes))
			return
		}
		s := &stream{typed: t, traffic: c, table: table, op: op, left: int(c.For / c.Every)}
		for i := range s.left {
			t.world.After(time.Duration(i)*c.Every, func() { t.host.Do(func() { s.send(keys[i/2%len(keys)], i) }) })
		}
	})
}

type stream struct {
	*typed
	*traffic
	table   *ring.Table
	op      requester.Op
	left    int
	longest time.Duration
	first   *protocol.Failure
}

func (s *stream) send(key string, number int) {
	if s.ended {
		return
	}
	op, began := s.op, s.world.Now()
	done := func(failure *protocol.Failure) {
		s.longest, s.first = max(s.longest, s.world.Now()-began), cmp.Or(s.first, failure)
		if s.left--; s.left == 0 {
			s.report()
		}
	}
	if s.Only == "reads" || s.Only == "" && number%2 == 0 {
		op.Key, op.Done = []byte(key), func(_ *protocol.Answer, failure *protocol.Failure) { done(failure) }
		s.requester.Start(&op)
		return
	}
	cells := slices.Repeat([]string{strconv.Itoa(number) + strings.Repeat(".", int(s.Pad))}, len(s.table.Columns))
	cells[s.table.Key[0]] = key
	s.write(op, sim.Record{Key: key, Cells: cells}, done)
}

func (s *stream) report() {
	if s.first == nil && s.longest > s.Within {
		s.first = protocol.Failf(protocol.Timeout, "a request waited for %s", s.longest)
	}
	if s.first == nil {
		s.result.Summary = fmt.Sprint("every answer came within ", s.Within)
	}
	s.finish(s.first)
}
