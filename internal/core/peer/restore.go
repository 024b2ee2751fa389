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

func (d *disk) saveMeta() {
	if !d.enabled {
		return
	}
	m := meta{Self: d.membership.self, Timing: d.timing, Evicted: d.membership.state == evicted, Logs: d.membership.share.logs()}
	if d.membership.share != nil {
		m.View = d.membership.share.view
	}
	if c := d.participant.change; c != nil && c.isSealed() {
		sealed := c.Prepare
		sealed.Old = nil
		m.Sealed, m.NextLogs = &sealed, c.next.logs()
	}
	d.push(journal.Op{Kind: journal.SetMeta, Data: protocol.Encode(m)})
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
	p.membership.register(m.Self)
	if m.Timing.Validate() == nil {
		p.timing = m.Timing
	}
	copies := map[journal.LogID]*replica{}
	held, err := p.restoreShare(from, m.View, m.Logs, copies)
	if err != nil {
		return err
	}
	p.membership.reopen(held, m.Evicted)
	p.participant.promise(held.ref())
	if m.Sealed != nil {
		next, err := p.restoreShare(from, m.Sealed.Next, m.NextLogs, copies)
		if err != nil {
			return err
		}
		p.participant.resume(*m.Sealed, next)
	}
	for _, id := range slices.Concat(logs, m.Logs, m.NextLogs) {
		p.disk.lastLog = max(p.disk.lastLog, id)
		if copies[id] == nil { // left by a change that was never sealed
			p.disk.push(journal.Op{Kind: journal.Drop, Log: id})
		}
	}
	return nil
}

func (p *Peer) restoreShare(from journal.Reader, view *ring.View, logs []journal.LogID, copies map[journal.LogID]*replica) (*share, error) {
	if view != nil && view.Validate() != nil {
		return nil, errInconsistent
	}
	t := p.newShare(view)
	if len(t.logs()) != len(logs) {
		return nil, errInconsistent
	}
	for k, id := range logs {
		if copies[id] == nil {
			s := &replica{log: replicaLog{id: id}}
			if err := from.Replay(id, func(index uint64, chunk []byte) error { return s.replay(view.Epoch, index, chunk) }); err != nil {
				return nil, err
			}
			copies[id] = s
		}
		t.copies[k] = copies[id]
	}
	return t, nil
}

func (s *replica) replay(epoch ring.Epoch, index uint64, chunk []byte) error {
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
