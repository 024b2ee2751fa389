package peerhost

import (
	"context"
	"errors"
	"io"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// readRows returns the Fetch of a set-up. It reads on a goroutine of its own, so a
// slow file never keeps the peer from its pings. The file is closed when ctx ends.
func (n *Node) readRows(ctx context.Context, s Setup) func(ring.TableID, func(protocol.Entries, error)) {
	// Whoever takes the source out of the channel may use it.
	idle := make(chan *rowSource, 1)
	idle <- &rowSource{setup: s}
	context.AfterFunc(ctx, func() {
		rows := <-idle
		rows.close()
		idle <- rows
	})
	return func(table ring.TableID, deliver func(protocol.Entries, error)) {
		go func() {
			rows := <-idle
			entries, err := rows.next(table)
			idle <- rows
			n.loop.Do(func() { deliver(entries, err) })
		}()
	}
}

// rowSource reads a table a batch at a time.
type rowSource struct {
	setup   Setup
	reader  *dataset.Reader
	closed  bool
	sent    int
	entries protocol.Entries
	value   []byte
}

func (r *rowSource) next(table ring.TableID) (_ protocol.Entries, err error) {
	if r.closed {
		return nil, protocol.Failf(protocol.Unavailable, "it was interrupted")
	}
	if r.reader == nil {
		if r.reader, err = r.setup.Table.Open(); err != nil {
			return nil, err
		}
	}
	for r.entries = r.entries[:0]; len(r.entries) < protocol.BatchBytes; r.sent++ {
		key, cells, err := r.reader.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return nil, err
		}
		r.value = protocol.AppendRecord(r.value[:0], key, cells)
		r.entries = r.entries.Append(protocol.Entry{Kind: protocol.EntryPut, Table: table, Key: key, Value: r.value})
	}
	if r.setup.Progress != nil {
		r.setup.Progress(r.sent)
	}
	return r.entries, nil
}

func (r *rowSource) close() {
	if r.reader != nil {
		_ = r.reader.Close() // it was only read
	}
	r.closed = true
}
