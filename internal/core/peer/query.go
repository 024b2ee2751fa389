package peer

import (
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// queries are those of one datagram. They are answered together at its end, so
// that their records can be fetched from memory side by side.
type queries struct {
	list []query
	keys []memtable.Key
}

type query struct {
	protocol.Query
	from transport.Caller
}

func (sv *service) gather(from transport.Caller, m protocol.Message) {
	qs := &sv.queries
	qs.list = append(qs.list, query{from: from})
	q := &qs.list[len(qs.list)-1]
	if err := q.Parse(m.Body); err != nil {
		qs.list = qs.list[:len(qs.list)-1]
		sv.reject(from, err)
		return
	}
	// A message from the stream does not outlast this call.
	if from.Reliable {
		sv.answerQueries()
	}
}

func (sv *service) answerQueries() {
	qs := &sv.queries
	for i := range qs.list {
		qs.keys = append(qs.keys, sv.keyOf(qs.list[i].Table, qs.list[i].Key))
	}
	if sv.member() != nil && len(qs.list) > 1 {
		sv.store().Warm(qs.keys)
	}
	for i := range qs.list {
		sv.spec.onQuery(&qs.list[i], qs.keys[i])
	}
	qs.list, qs.keys = qs.list[:0], qs.keys[:0]
}

// lookUp answers a query for one of our own keys.
func (sv *service) lookUp(t *share, r *request) {
	var a protocol.Answer
	now := sv.clock()
	switch e, found := sv.store().Find(r.at, r.table, r.key); {
	case found && e.Due(now):
		sv.entries = memtable.AppendDelete(sv.entries[:0], e)
		if failure := sv.expire(r.copy, sv.entries); failure != nil {
			sv.ep.Refuse(r.origin, failure)
			return
		}
	case found:
		stamp := e.Shown(now)
		a = protocol.Answer{Outcome: protocol.Found, Value: e.Value, Version: stamp.Version, TTL: stamp.Deadline}
	}
	sv.answer(t, r, a, r.copy.unsafe(r.at.Hash))
}
