package peer

import (
	"cmp"
	"container/heap"
	"encoding/binary"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// lockWait is how long a request may wait for a locked key. Its client must then ask
	// again, so the requests of a client that has died do not take the lock in turn.
	lockWait = 400 * time.Millisecond
	// maxWaitingBytes bounds the requests that wait, each counted with waiterBytes.
	maxWaitingBytes = 16 << 20
	waiterBytes     = 320
)

// waiters keeps the requests that wait for a key: until a transaction unlocks it, or
// for a watch until it changes. Such a request is simply handled again later, so a
// move or a failover has nothing to carry.
type waiters struct {
	*env
	membership *membership
	// queues has those who wait for each key, in the order of their turns.
	queues    map[string][]*waiter
	deadlines deadlines
	bytes     int
	// woken are the keys that have been written since their queues were served.
	woken []string
	// view is the one in which the requests were last handled.
	view protocol.Ref
	// resumed is the request that is being handled again, if any.
	resumed *waiter
	keyBuf  []byte
}

// waiter is a request that waits.
type waiter struct {
	from transport.Caller
	size int
	// locks is set for a request that will lock the key. Such requests go after the
	// others, and among them the one whose transaction started first goes first.
	locks     bool
	startedAt transport.Time
	// retry handles the request again. At the deadline, timeOut is called instead. If
	// that is nil, the request gets BUSY.
	deadline       transport.Time
	retry, timeOut func()

	key   string
	index int
}

func (w *waiter) compare(other *waiter) int {
	switch {
	case w.locks && other.locks:
		return cmp.Compare(w.startedAt, other.startedAt)
	case w.locks:
		return 1
	case other.locks:
		return -1
	}
	return 0
}

func (ws *waiters) keyOf(table ring.TableID, key []byte) []byte {
	ws.keyBuf = append(binary.BigEndian.AppendUint32(ws.keyBuf[:0], uint32(table)), key...)
	return ws.keyBuf
}

// add lets a request wait for a key. One that has waited before keeps its deadline.
func (ws *waiters) add(table ring.TableID, key []byte, w *waiter) {
	if ws.resumed != nil && ws.resumed.from == w.from {
		w.deadline, w.startedAt = ws.resumed.deadline, ws.resumed.startedAt
	}
	w.key, w.size = string(ws.keyOf(table, key)), w.size+len(key)+waiterBytes
	queue := ws.queues[w.key]
	switch {
	case !w.from.Reliable && slices.ContainsFunc(queue, func(other *waiter) bool { return other.from == w.from }):
		return // its client has sent it again
	case ws.bytes+w.size > maxWaitingBytes:
		ws.ep.Refuse(w.from, protocol.Failf(protocol.Busy, "too many requests are waiting at %s", ws.name()))
		return
	case len(ws.deadlines) == 0:
		ws.view = ws.membership.activeShare().ref()
	}
	at := len(queue)
	for at > 0 && w.compare(queue[at-1]) < 0 {
		at--
	}
	ws.queues[w.key], ws.bytes = slices.Insert(queue, at, w), ws.bytes+w.size
	heap.Push(&ws.deadlines, w)
}

// remove takes a request out of its queue.
func (ws *waiters) remove(w *waiter) {
	queue := ws.queues[w.key]
	if at := slices.Index(queue, w); at == 0 {
		queue[0], queue = nil, queue[1:]
	} else {
		queue = slices.Delete(queue, at, at+1)
	}
	ws.queues[w.key] = queue
	if len(queue) == 0 {
		delete(ws.queues, w.key)
	}
	ws.bytes -= w.size
	heap.Remove(&ws.deadlines, w.index)
}

// note takes the entries that a primary has applied.
func (ws *waiters) note(entries protocol.Entries) {
	if len(ws.queues) == 0 {
		return
	}
	for e := range entries.All() {
		if e.Kind == protocol.EntryReceipt || e.Kind == protocol.EntryPending {
			continue
		}
		if queue := ws.queues[string(ws.keyOf(e.Table, e.Key))]; len(queue) > 0 {
			ws.woken = append(ws.woken, queue[0].key)
		}
	}
}

// serveWoken handles again the requests whose keys have been written, until one of
// them locks the key. It is called before any new request can take their turn.
func (ws *waiters) serveWoken() {
	for len(ws.woken) > 0 && ws.resumed == nil {
		key := ws.woken[0]
		ws.woken = ws.woken[1:]
		for _, w := range slices.Clone(ws.queues[key]) {
			if w.locks && ws.isLocked(key) {
				break
			}
			ws.resume(w)
		}
	}
}

func (ws *waiters) isLocked(key string) bool {
	if ws.membership.activeShare() == nil {
		return false
	}
	_, locked := ws.membership.store().Pending.Find(ring.TableID(binary.BigEndian.Uint32([]byte(key))), []byte(key[4:]))
	return locked
}

func (ws *waiters) resume(w *waiter) {
	ws.remove(w)
	ws.resumed = w
	w.retry()
	ws.resumed = nil
}

// advance serves the queues, and ends the waits that have lasted too long.
func (ws *waiters) advance() transport.Time {
	if now := ws.membership.activeShare().ref(); now != ws.view {
		ws.view = now
		for _, w := range slices.Clone(ws.deadlines) {
			ws.resume(w)
		}
	}
	ws.serveWoken()
	for len(ws.deadlines) > 0 {
		w := ws.deadlines[0]
		if w.deadline > ws.now() {
			return w.deadline
		}
		ws.remove(w)
		if w.timeOut != nil {
			w.timeOut()
			continue
		}
		ws.ep.Refuse(w.from, protocol.Failf(protocol.Busy, "a transaction has locked the key at %s", ws.name()))
	}
	return transport.Never
}

// deadlines is a heap of waiters, the next to time out first.
type deadlines []*waiter

func (d deadlines) Len() int           { return len(d) }
func (d deadlines) Less(i, j int) bool { return d[i].deadline < d[j].deadline }

func (d deadlines) Swap(i, j int) {
	d[i], d[j] = d[j], d[i]
	d[i].index, d[j].index = i, j
}

func (d *deadlines) Push(x any) {
	w := x.(*waiter)
	w.index, *d = len(*d), append(*d, w)
}

func (d *deadlines) Pop() any {
	last := len(*d) - 1
	w := (*d)[last]
	(*d)[last], *d = nil, (*d)[:last]
	return w
}
