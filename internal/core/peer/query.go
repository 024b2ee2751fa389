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

func (p *Peer) onQuery(from transport.Caller, m protocol.Message) {
	qs := &p.queries
	qs.list = append(qs.list, query{from: from})
	q := &qs.list[len(qs.list)-1]
	if q.Parse(m.Body) != nil {
		qs.list = qs.list[:len(qs.list)-1]
		p.ep.Drop(transport.DropMalformed, from.Addr)
		return
	}
	qs.hashes = append(qs.hashes, memtable.Hash(q.Table, q.Key))
	// A message from the stream does not outlast this call.
	if from.Reliable {
		p.answerQueries()
	}
}

func (p *Peer) answerQueries() {
	qs := &p.queries
	if t := p.member(); t != nil && len(qs.list) > 1 {
		t.shards[0].table.Warm(qs.hashes)
	}
	for i := range qs.list {
		p.answerQuery(&qs.list[i], qs.hashes[i])
	}
	qs.list, qs.hashes = qs.list[:0], qs.hashes[:0]
}

func (p *Peer) answerQuery(q *query, hash uint32) {
	r := request{origin: q.from, route: &q.Route, table: q.Table, key: q.Key}
	switch t, verdict := p.steer(&r, false); verdict {
	case forward:
		p.forward(t, &r, q.Append)
	case keep:
		outcome := protocol.Missing
		value, found := t.shards[0].table.Get(hash, q.Table, q.Key)
		if found {
			outcome = protocol.Found
		}
		p.answer(t, &r, outcome, value, t.out.unsafe(hash))
	}
}
