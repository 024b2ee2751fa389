package peer

import (
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// queries are those of one datagram. They are answered together at its end, so
// that their records can be fetched from memory side by side.
type queries struct {
	list   []query
	hashes []uint32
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
	qs.hashes = append(qs.hashes, memtable.Hash(q.Table, q.Key))
	// A message from the stream does not outlast this call.
	if from.Reliable {
		sv.answerQueries()
	}
}

func (sv *service) answerQueries() {
	qs := &sv.queries
	if t := sv.member(); t != nil && len(qs.list) > 1 {
		t.copies[0].table.Warm(qs.hashes)
	}
	for i := range qs.list {
		sv.spec.onQuery(&qs.list[i], qs.hashes[i])
	}
	qs.list, qs.hashes = qs.list[:0], qs.hashes[:0]
}

// lookUp answers a query for one of our own keys.
func (sv *service) lookUp(t *share, r *request, hash uint32) {
	var a protocol.Answer
	now := sv.clock()
	switch e, found := t.copies[0].table.Find(hash, r.table, r.key); {
	case found && e.Due(now):
		sv.entries = memtable.AppendDelete(sv.entries[:0], e)
		if failure := sv.expire(t, sv.entries); failure != nil {
			sv.ep.Refuse(r.origin, failure)
			return
		}
	case found:
		stamp := e.Shown(now)
		a = protocol.Answer{Outcome: protocol.Found, Value: e.Value, Version: stamp.Version, TTL: stamp.Deadline}
	}
	sv.answer(t, r, a, t.out.unsafe(hash))
}
