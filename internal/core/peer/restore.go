package peer

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/memtable"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// meta is the part of a peer's data folder that is not records. Its encoding
// belongs to the folder's format version.
type meta struct {
	// Format is zero in what folder format 1 holds. There Logs has one log for each copy.
	Format  int             `cbor:"format,omitempty"`
	Self    Identity        `cbor:"self"`
	Timing  protocol.Timing `cbor:"timing"`
	Ended   protocol.Ended  `cbor:"ended,omitzero"`
	View    *ring.View      `cbor:"view"`
	Evicted bool            `cbor:"evicted"`
	// DroppedRecords and SteppedDown are as in membership.
	DroppedRecords bool            `cbor:"hollow,omitempty"`
	SteppedDown    ring.Epoch      `cbor:"stepped_down,omitempty"`
	Logs           []journal.LogID `cbor:"logs"`
	// Sealed is a change whose outcome is not known. NextLogs differ from Logs if it is a refill.
	Sealed   *protocol.Prepare `cbor:"sealed"`
	NextLogs []journal.LogID   `cbor:"next_logs"`
	Asides   []asideMeta       `cbor:"asides,omitempty"`
}

const metaFormat = 2

func (p *Peer) currentMeta() meta {
	m := meta{Format: metaFormat, Self: p.self, Timing: p.timing, Ended: p.contact.endedDHTs(), Asides: p.asides.metas()}
	p.membership.describe(&m)
	return m
}

// describe fills in the membership's part of the meta.
func (ms *membership) describe(m *meta) {
	m.Evicted, m.DroppedRecords, m.SteppedDown, m.Logs = ms.isOut(), ms.droppedRecords(), ms.steppedDown, ms.holdings.logIDs()
	if ms.share != nil {
		m.View = ms.share.view
	}
	if c := ms.change; c != nil && c.isSealed() {
		sealed := c.Prepare
		sealed.Old = nil
		m.Sealed, m.NextLogs = &sealed, ms.nextStore().logIDs()
	}
}

func (p *Peer) neededLogs() []journal.LogID {
	return slices.Concat(p.membership.store().logIDs(), p.membership.nextStore().logIDs(), p.asides.logs())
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
	p.transitions.register(m.Self)
	p.contact.restore(m.Timing, m.Ended)
	p.disk.noteLogs(slices.Concat(logs, m.Logs, m.NextLogs))
	if err := p.restoreShares(from, &m); err != nil {
		return err
	}
	for _, a := range m.Asides {
		if a.View.Validate() != nil {
			return errInconsistent
		}
		h, err := p.readLogs(from, a.View.Overlay, a.Logs, a.Spans, nil, false)
		if err != nil {
			return err
		}
		p.asides.restore(a, h)
		p.disk.noteLogs(a.Logs)
	}
	if m.Format < metaFormat {
		p.migrate()
	}
	p.disk.release(logs) // left by a change that was never sealed, or by a move
	return nil
}

func (p *Peer) restoreShares(from journal.Reader, m *meta) (err error) {
	var nextView *ring.View
	if m.Sealed != nil {
		nextView = m.Sealed.Next
	}
	for _, view := range []*ring.View{m.View, nextView} {
		switch {
		case view == nil:
		case view.Level > protocol.OwnLevel:
			return protocol.TooOld("this dhtpeer", protocol.OwnLevel, view.Level)
		case view.Validate() != nil:
			return errInconsistent
		}
	}
	share, next := shareOf(m.View, m.Self.Life), shareOf(nextView, m.Self.Life)
	if share == nil && m.View != nil {
		return errInconsistent
	}
	if share != nil && m.DroppedRecords {
		share.copies = nil
	}
	formatOne := m.Format < metaFormat
	refill, kept := formatOne || !slices.Equal(m.Logs, m.NextLogs), share.held()
	if !refill {
		kept = append(kept, next.held()...)
	}
	var h, nextHoldings *holdings
	if share != nil || next != nil && !refill {
		if h, err = p.readLogs(from, cmp.Or(share, next).view.Overlay, m.Logs, kept, share, formatOne); err != nil {
			return err
		}
	}
	if next != nil && refill {
		if nextHoldings, err = p.readLogs(from, next.view.Overlay, m.NextLogs, next.held(), nil, false); err != nil {
			return err
		}
	}
	p.transitions.reopen(share, h, m.Evicted, m.SteppedDown)
	if m.Sealed != nil {
		p.participant.resume(*m.Sealed, nextHoldings)
	}
	return nil
}

// readLogs replays logs, and keeps the records of some spans.
func (p *Peer) readLogs(from journal.Reader, overlay ring.Overlay, logs []journal.LogID, kept spans, share *share, formatOne bool) (*holdings, error) {
	if len(logs) == 0 || formatOne && len(logs) != len(share.copies) {
		return nil, errInconsistent
	}
	h := &holdings{Store: memtable.NewStore(overlay, p.cfg.Prefault), logs: logs}
	h.bound(kept)
	for k, id := range logs {
		var legacy *replica
		h.next = 0
		if formatOne {
			legacy = share.copies[k]
		}
		err := from.Replay(id, func(index uint64, chunk []byte) error {
			h.next, h.logBytes = index+1, h.logBytes+int64(len(chunk))+journal.ChunkOverhead
			if err := replay(h, share, legacy, chunk); err != nil {
				return fmt.Errorf("chunk %d of log %d: %w", index, id, err)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	h.keepOnly(kept)
	return h, nil
}

// migrate goes on from a folder of format 1, in one step that a crash undoes whole.
// Its logs stay as they are until the first compaction.
func (p *Peer) migrate() {
	for _, h := range []*holdings{p.membership.store(), p.membership.nextStore()} {
		if h != nil {
			p.disk.rotate(h)
		}
	}
	p.disk.logTails(p.membership.store(), p.membership.lastShare())
	p.disk.saveMeta()
}
