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
	// Hollow and SteppedDown are as in membership.
	Hollow      bool            `cbor:"hollow,omitempty"`
	SteppedDown ring.Epoch      `cbor:"stepped_down,omitempty"`
	Logs        []journal.LogID `cbor:"logs"`
	// Sealed is a change whose outcome is not known. NextLogs differ from Logs if it is a refill.
	Sealed   *protocol.Prepare `cbor:"sealed"`
	NextLogs []journal.LogID   `cbor:"next_logs"`
	Asides   []asideMeta       `cbor:"asides,omitempty"`
}

const metaFormat = 2

func (d *disk) saveMeta() {
	if !d.enabled {
		return
	}
	ms := d.membership
	m := meta{
		Format: metaFormat, Self: ms.self, Timing: d.timing, Ended: d.hello.ended,
		Evicted: ms.isOut(), Hollow: ms.isHollow(), SteppedDown: ms.steppedDown, Logs: ms.holdings.logIDs(),
	}
	if ms.share != nil {
		m.View = ms.share.view
	}
	if c := d.participant.change; c != nil && c.isSealed() {
		sealed := c.Prepare
		sealed.Old = nil
		m.Sealed, m.NextLogs = &sealed, d.participant.nextHoldings().logIDs()
	}
	for _, a := range d.asides.list {
		a.Logs = a.holdings.logs
		m.Asides = append(m.Asides, a.asideMeta)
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
	p.hello.noteEnded(m.Ended[:]...)
	if m.Timing.Validate() == nil {
		p.timing = m.Timing
	}
	for _, id := range slices.Concat(logs, m.Logs, m.NextLogs) {
		p.disk.lastLog = max(p.disk.lastLog, id)
	}
	if err := p.restoreShares(from, &m); err != nil {
		return err
	}
	for _, a := range m.Asides {
		if a.View.Validate() != nil {
			return errInconsistent
		}
		h, err := readLogs(from, a.View.Overlay, a.Logs, a.Spans, nil, false)
		if err != nil {
			return err
		}
		p.asides.restore(a, h)
		p.disk.lastLog = max(p.disk.lastLog, slices.Max(a.Logs))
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
		case view.Level > protocol.LatestLevel:
			return protocol.TooOld("this dhtpeer", protocol.LatestLevel, view.Level)
		case view.Validate() != nil:
			return errInconsistent
		}
	}
	t, next := shareOf(m.View, m.Self.Life), shareOf(nextView, m.Self.Life)
	if t == nil && m.View != nil {
		return errInconsistent
	}
	if t != nil && m.Hollow {
		t.copies = nil
	}
	formatOne := m.Format < metaFormat
	refill, kept := formatOne || !slices.Equal(m.Logs, m.NextLogs), t.held()
	if !refill {
		kept = append(kept, next.held()...)
	}
	var h, nextHoldings *holdings
	if t != nil || next != nil && !refill {
		if h, err = readLogs(from, cmp.Or(t, next).view.Overlay, m.Logs, kept, t, formatOne); err != nil {
			return err
		}
	}
	if next != nil && refill {
		if nextHoldings, err = readLogs(from, next.view.Overlay, m.NextLogs, next.held(), nil, false); err != nil {
			return err
		}
	}
	p.membership.reopen(t, h, m.Evicted, m.SteppedDown)
	p.participant.promise(t.ref())
	if m.Sealed != nil {
		p.participant.resume(*m.Sealed, next, nextHoldings)
	}
	return nil
}

// readLogs replays logs, and keeps the records of some spans.
func readLogs(from journal.Reader, overlay ring.Overlay, logs []journal.LogID, kept spans, t *share, formatOne bool) (*holdings, error) {
	if len(logs) == 0 || formatOne && len(logs) != len(t.copies) {
		return nil, errInconsistent
	}
	h := &holdings{Store: memtable.NewStore(overlay), logs: logs}
	h.bound(kept)
	for k, id := range logs {
		var legacy *replica
		if h.next = 0; formatOne {
			legacy = t.copies[k]
		}
		err := from.Replay(id, func(index uint64, chunk []byte) error {
			h.next, h.logBytes = index+1, h.logBytes+int64(len(chunk))
			if err := replay(h, t, legacy, chunk); err != nil {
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
	for _, h := range []*holdings{p.store(), p.participant.nextHoldings()} {
		if h != nil {
			p.disk.turn(h)
		}
	}
	p.disk.logTails(p.membership.share)
	p.disk.saveMeta()
}
