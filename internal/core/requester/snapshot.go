package requester

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/txn"
)

// This file reads several keys as of one moment, with no lock and no write. It reads
// them all, and then reads their versions again. If none has changed, the values all
// held at the moment between the two rounds.

// snapshotTries is how often that may fail before the keys are locked instead.
const snapshotTries = 2

func (t *Txn) snapshot() { t.trySnapshot(1) }

func (t *Txn) trySnapshot(try int) {
	t.readAll(t.stepsAt, t.take, func(requests int) {
		if requests == 1 { // one owner has read them all in one step
			t.end(nil)
			return
		}
		changed := false
		compare := func(indexes []int, reply txn.Reply) bool {
			changed = changed || len(reply.Results) != reply.Steps
			for n := 0; n < reply.Steps && !changed; n++ {
				first, second := &t.Results[indexes[n]], &reply.Results[n]
				changed = first.Version != second.Version || first.Absence != second.Absence
			}
			return true
		}
		t.readAll(t.keys, compare, func(int) {
			switch {
			case !changed:
				t.end(nil)
			case try < snapshotTries:
				t.trySnapshot(try + 1)
			default:
				t.begin()
			}
		})
	})
}

// readAll sends one round of reads to all the owners at once. It stops if take is
// false, and otherwise tells then how many requests it took.
func (t *Txn) readAll(steps func([]int) []txn.Step, take func([]int, txn.Reply) bool, then func(requests int)) {
	waiting, requests := 0, 0
	var send func(indexes []int)
	send = func(indexes []int) {
		groups := groupBySpan(t.rq.view, indexes, func(i int) []byte { return t.Steps[i].Key })
		waiting, requests = waiting+len(groups), requests+len(groups)
		for _, group := range groups {
			if t.ended {
				return
			}
			t.ask(txn.Request{Phase: txn.Read, Steps: steps(group)}, func(reply txn.Reply) {
				if !take(group, reply) {
					return
				}
				send(group[reply.Steps:])
				waiting--
				if waiting == 0 && !t.ended {
					then(requests)
				}
			})
		}
	}
	send(slices.Clone(t.order))
}
