package peer

import (
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// gathered is the queries and writes of one datagram. They are served together at
// its end, so that their records can be fetched from memory side by side.
type gathered struct {
	requests []clientRequest
	keys     []memtable.Key
}

// clientRequest is a query or a write, as the kind of its caller says.
type clientRequest struct {
	from  transport.Caller
	query protocol.Query
	write protocol.Write
}

func (p *Peer) gather(from transport.Caller, m protocol.Message) {
	g := &p.gathered
	g.requests = append(g.requests, clientRequest{from: from})
	err := g.requests[len(g.requests)-1].parse(m.Body)
	if err != nil {
		g.requests = g.requests[:len(g.requests)-1]
		p.service.reject(from, err)
	} else if from.Reliable { // a message from the stream does not outlast this call
		p.serveGathered()
	}
}

// redeliver handles a query or a write again, after it has waited for a key.
func (p *Peer) redeliver(from transport.Caller, body []byte) {
	p.gather(from, protocol.Message{Body: body})
	p.serveGathered()
}

func (a *clientRequest) parse(body []byte) error {
	if a.from.Kind == protocol.KindQuery {
		return a.query.Parse(body)
	}
	return a.write.Parse(body)
}

// subject is the record that a request is about.
func (a *clientRequest) subject() (ring.TableID, []byte) {
	if a.from.Kind == protocol.KindQuery {
		return a.query.Table, a.query.Key
	}
	first, _ := a.write.Entries.First()
	return first.Table, first.Key
}

func (p *Peer) serveGathered() {
	g := &p.gathered
	for i := range g.requests {
		g.keys = append(g.keys, p.service.keyOf(g.requests[i].subject()))
	}
	if p.membership.activeShare() != nil && len(g.keys) > 1 {
		p.membership.store().Prefetch(g.keys)
	}
	for i := range g.requests {
		if a := &g.requests[i]; a.from.Kind == protocol.KindQuery {
			p.spec.onQuery(a.from, &a.query, g.keys[i])
		} else {
			p.service.onWrite(a.from, &a.write, g.keys[i])
		}
	}
	clear(g.requests) // they point into the message
	g.requests, g.keys = g.requests[:0], g.keys[:0]
}
