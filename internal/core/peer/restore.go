package peer

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// meta is the part of a peer's data folder that is not records. Its encoding,
// and that of chunks, belong to the folder's format version.
type meta struct {
	Self    Identity        `cbor:"self"`
	Timing  protocol.Timing `cbor:"timing"`
	View    *ring.View      `cbor:"view"`
	Evicted bool            `cbor:"evicted"`
	Logs    []journal.LogID `cbor:"logs"`
	// Sealed is a change whose outcome is not known, and NextLogs are its tables.
	Sealed   *protocol.Prepare `cbor:"sealed"`
	NextLogs []journal.LogID   `cbor:"next_logs"`
}

func (p *Peer) saveMeta() {
	if !p.disk.enabled {
		return
	}
	m := meta{Self: p.self, Timing: p.timing, Evicted: p.evicted, Logs: p.tenure.logs()}
	if p.tenure != nil {
		m.View = p.tenure.view
	}
	if c := p.change; c != nil && c.sealed {
		sealed := c.Prepare
		sealed.Old = nil
		m.Sealed, m.NextLogs = &sealed, c.next.logs()
	}
	p.disk.push(journal.Op{Kind: journal.SetMeta, Data: protocol.Encode(m)})
}

var errInconsistent = errors.New("its tables do not match its view")

// Restore loads a new peer from its journal.
func (p *Peer) Restore(from journal.Reader) error {
	data, err := from.Meta()
	if err != nil || data == nil {
		return err
	}
	m, err := protocol.Decode[meta](data)
	if err != nil {
		return fmt.Errorf("reading the peer's state: %w", err)
	}
	logs, err := from.Logs()
	if err != nil {
		return err
	}
	p.become(m.Self)
	if m.Timing.Validate() == nil {
		p.timing = m.Timing
	}
	shards := map[journal.LogID]*shard{}
	if p.tenure, err = p.restoreTenure(from, m.View, m.Logs, shards); err != nil {
		return err
	}
	p.evicted, p.cold, p.promised = m.Evicted, m.View != nil && !m.Evicted, p.tenure.ref()
	if m.Sealed != nil {
		p.change, p.promised = &change{Prepare: *m.Sealed, sealed: true, restored: true}, m.Sealed.Ref
		if p.change.next, err = p.restoreTenure(from, m.Sealed.Next, m.NextLogs, shards); err != nil {
			return err
		}
	}
	for _, id := range slices.Concat(logs, m.Logs, m.NextLogs) {
		p.disk.lastLog = max(p.disk.lastLog, id)
		if shards[id] == nil { // left by a change that was never sealed
			p.disk.push(journal.Op{Kind: journal.Drop, Log: id})
		}
	}
	if t := p.member(); t != nil {
		p.requester.Learn(t.view)
	}
	return nil
}

func (p *Peer) restoreTenure(from journal.Reader, view *ring.View, logs []journal.LogID, shards map[journal.LogID]*shard) (*tenure, error) {
	if view != nil && view.Validate() != nil {
		return nil, errInconsistent
	}
	t := p.newTenure(view)
	if len(t.logs()) != len(logs) {
		return nil, errInconsistent
	}
	for k, id := range logs {
		// Any lease may have been renewed just before the restart.
		t.granted[k] = p.now() + p.timing.FailAfter
		if shards[id] == nil {
			s := &shard{log: shardLog{id: id}}
			if err := from.Replay(id, func(index uint64, chunk []byte) error { return s.replay(view.Epoch, index, chunk) }); err != nil {
				return nil, err
			}
			shards[id] = s
		}
		t.shards[k] = shards[id]
	}
	return t, nil
}

func (s *shard) replay(epoch ring.Epoch, index uint64, chunk []byte) error {
	if len(chunk) < chunkHeadBytes || !protocol.Entries(chunk[chunkHeadBytes:]).Valid() {
		return fmt.Errorf("chunk %d of table %d is malformed", index, s.log.id)
	}
	if ring.Epoch(binary.BigEndian.Uint64(chunk)) == epoch {
		s.seq = binary.BigEndian.Uint64(chunk[8:])
	}
	s.apply(chunk[chunkHeadBytes:])
	s.log.next, s.log.bytes = index+1, s.log.bytes+int64(len(chunk))
	return nil
}
