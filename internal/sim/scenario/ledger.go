package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// ledger is what the main table should hold, going by the results so far.
type ledger struct {
	// allowed has the cells that a key may have: those last acknowledged, and those of
	// writes since whose outcome is not known. Nil stands for no record.
	allowed map[string][]*sim.Record
	aliases map[string]string
	table   ring.TableID
}

func newLedger(records []sim.Record) ledger {
	l := ledger{allowed: map[string][]*sim.Record{}, aliases: map[string]string{}, table: sim.MainTable}
	for _, r := range records {
		l.allowed[r.Key] = []*sim.Record{&r}
	}
	return l
}

// resolve reads @bob as the first key that bob served when it was first asked for.
func (l ledger) resolve(key string, view *ring.View) string {
	name, isAlias := strings.CutPrefix(key, "@")
	if known, ok := l.aliases[key]; ok {
		return known
	}
	if !isAlias || view == nil {
		return key
	}
	for _, candidate := range slices.Sorted(maps.Keys(l.allowed)) {
		if string(view.Members[view.Primary(view.Overlay.Place([]byte(candidate)))].Name) == name {
			l.aliases[key] = candidate
			return candidate
		}
	}
	return key
}

// begin notes a write, and returns what to call with its outcome.
func (l ledger) begin(table ring.TableID, r sim.Record) func(*protocol.Failure) {
	if table != l.table || l.allowed == nil {
		return func(*protocol.Failure) {}
	}
	if l.allowed[r.Key] == nil {
		l.allowed[r.Key] = []*sim.Record{{}}
	}
	l.allowed[r.Key] = append(l.allowed[r.Key], &r)
	return func(failure *protocol.Failure) {
		switch at := slices.Index(l.allowed[r.Key], &r); {
		case at < 0:
		case failure == nil:
			l.allowed[r.Key] = l.allowed[r.Key][at:]
		case failure.Reason != protocol.Unavailable && failure.Reason != protocol.Timeout:
			l.allowed[r.Key] = slices.Delete(l.allowed[r.Key], at, at+1)
		}
	}
}

func (l ledger) judge(key string, a *protocol.Answer, failure *protocol.Failure) string {
	if failure != nil {
		return string(failure.Reason)
	}
	switch cells := cellsOf(key, a); {
	case slices.ContainsFunc(l.allowed[key], func(r *sim.Record) bool { return slices.Equal(r.Cells, cells) }):
		return "right"
	case cells == nil:
		return "MISSING"
	}
	return "WRONG"
}

// check reads every key that was loaded or written, and counts the verdicts.
type check struct{ Access }

func (c *check) begin(t *typed) {
	c.open(t, func(_ *ring.Table, op requester.Op) {
		verdicts := map[string]int{}
		report := func() {
			var parts []string
			for _, verdict := range slices.Sorted(maps.Keys(verdicts)) {
				parts = append(parts, fmt.Sprint(verdicts[verdict], " ", verdict))
			}
			t.result.Summary = strings.Join(parts, ", ")
			t.finish(nil)
		}
		inTurn(slices.Sorted(maps.Keys(t.ledger.allowed)), report, func(key string, next func()) {
			op := op
			op.Key, op.Done = []byte(key), func(a *protocol.Answer, failure *protocol.Failure) {
				verdicts[t.ledger.judge(key, a, failure)]++
				next()
			}
			t.requester.Start(&op)
		})
	})
}
