package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/core/txn"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// This file says when a query, a write or a scan has to wait for a key. A transaction
// that has locked a key may have committed elsewhere, so the record may be out of date.

func (sv *service) isLocked(table ring.TableID, key []byte) bool {
	_, locked := sv.membership.store().Pending.Find(table, key)
	return locked
}

// waiterFor makes the waiter of a query or a write, and keeps its body.
func (sv *service) waiterFor(r *request, body []byte) *waiter {
	sender := r.sender
	return &waiter{from: r.origin, size: len(body), deadline: sv.now() + lockWait, retry: func() { sv.redeliver(sender, body) }}
}

// deferQuery lets a query wait for the next write of its key. A watch that has waited
// long enough is answered as any query is.
func (sv *service) deferQuery(r *request, q *protocol.Query) {
	w := sv.waiterFor(r, q.Append(nil))
	if q.Flags&protocol.RouteWatch != 0 {
		plain, sender := *q, r.sender
		plain.Flags &^= protocol.RouteWatch
		body := plain.Append(nil)
		w.deadline, w.timeOut = sv.now()+protocol.WatchWait, func() { sv.redeliver(sender, body) }
	}
	sv.waiters.add(r.table, r.key, w)
}

// deferWrite lets a write wait if one of its keys is locked, and reports whether it does.
func (sv *service) deferWrite(r *request, w *protocol.Write) bool {
	if sv.membership.store().Pending.Len() == 0 {
		return false
	}
	for e := range w.Entries.All() {
		if sv.isLocked(e.Table, e.Key) {
			sv.waiters.add(e.Table, e.Key, sv.waiterFor(r, w.Append(nil)))
			return true
		}
	}
	return false
}

// lockedKey is a key, with the transaction that had locked it.
type lockedKey struct {
	key []byte
	by  txn.ID
}

// afterIntents calls then once the writes that are pending in a table now have been
// applied or discarded. Those that come later belong to transactions that had not
// committed when the request came, so a busy table cannot hold it up for ever.
func (sv *service) afterIntents(from transport.Caller, table ring.TableID, then func()) {
	var keys []lockedKey
	if share := sv.membership.activeShare(); share != nil {
		table, _ = resolveAlias(share.view, table)
		sv.membership.store().Pending.Each(func(e protocol.Entry, _ protocol.Entries) {
			if intent := txn.ParseIntent(e.Value); e.Table == table && len(intent.Write) > 0 && share.serves(e.Place(share.view.Overlay)) {
				keys = append(keys, lockedKey{slices.Clone(e.Key), intent.ID})
			}
		})
	}
	var next func()
	next = func() {
		for ; len(keys) > 0 && sv.membership.activeShare() != nil; keys = keys[1:] {
			if value, _ := sv.membership.store().Pending.Find(table, keys[0].key); txn.ParseIntent(value).ID == keys[0].by {
				sv.waiters.add(table, keys[0].key, &waiter{from: from, size: len(keys) * waiterBytes / 4, deadline: sv.now() + lockWait, retry: next})
				return
			}
		}
		then()
	}
	next()
}
