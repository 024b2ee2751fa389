package client

import (
	"context"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/requester"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	// pipelineDepth is the most batches or chunks that are on their way at once. With
	// their size, it bounds the memory of a load or a transfer.
	pipelineDepth = 24
	// sortingBytes is shared by the batches that are being filled.
	sortingBytes = 4 << 20
)

// pipeline writes many entries of one table, batched by span. After its first
// failure it does nothing more.
type pipeline struct {
	ctx   context.Context
	c     *Client
	view  *ring.View
	table ring.TableID
	// direct sends straight to the owners, whatever the route of the client.
	direct bool
	// batches holds the call that is being filled for each span, or nil.
	batches  []*call
	flying   []*call
	depth    requester.Depth
	finished chan *call
	// regroup are batches whose entries have to be sorted again, under a new view.
	regroup []protocol.Entries
	written int
	failure *protocol.Failure
}

func (c *Client) newPipeline(ctx context.Context, view *ring.View, table ring.TableID) *pipeline {
	return &pipeline{
		ctx: ctx, c: c, view: view, table: table, batches: make([]*call, view.SpanCount()),
		depth: requester.Depth{Most: pipelineDepth, Slack: requester.WriteSlack}, finished: make(chan *call, pipelineDepth),
	}
}

// add queues an entry, and reports whether the pipeline still works.
func (p *pipeline) add(kind protocol.EntryKind, key, value []byte) bool {
	p.sort(protocol.Entry{Kind: kind, Table: p.table, Key: key, Value: value})
	p.sortAgain()
	return p.failure == nil
}

func (p *pipeline) sort(e protocol.Entry) {
	span := p.view.SpanAt(p.view.Overlay.Place(e.Key))
	k := p.batches[span]
	if k == nil {
		k = p.c.newCall()
		p.batches[span] = k
	}
	k.entries = k.entries.Append(e)
	if len(k.entries) >= min(protocol.BatchBytes, sortingBytes/len(p.batches)) {
		p.batches[span] = nil
		p.send(k)
	}
}

func (p *pipeline) send(k *call) {
	for len(p.flying) >= p.depth.Now() && p.failure == nil {
		p.collect()
	}
	if err := p.ctx.Err(); err != nil && p.failure == nil {
		p.failure = protocol.AsFailure(err, protocol.Timeout)
	}
	if p.failure != nil {
		return
	}
	k.op.DHT, k.op.Entries, k.op.Reliable, k.finished = p.view.DHT, k.entries, true, p.finished
	k.op.Direct = k.op.Direct || p.direct
	_, p.failure = p.c.admit(p.ctx, []*call{k}, new(time.Duration))
	if p.failure != nil {
		return
	}
	p.flying = append(p.flying, k)
	p.c.start(k)
}

func (p *pipeline) collect() {
	k := p.c.wait(p.ctx, p.finished, p.flying...)
	p.flying = slices.DeleteFunc(p.flying, func(other *call) bool { return other == k })
	switch {
	case k.failure == nil:
		p.depth.Finished(&k.op)
		for range k.entries.All() {
			p.written++
		}
	case outdated(k.failure):
		p.regroup = append(p.regroup, slices.Clone(k.entries))
	case p.failure == nil:
		p.failure = k.failure
	}
	p.c.recycle(k)
}

// sortAgain follows a change of the view.
func (p *pipeline) sortAgain() {
	for len(p.regroup) > 0 && p.failure == nil {
		view, failure := p.c.freshView(p.ctx)
		if failure == nil && (view.DHT != p.view.DHT || !view.HasTable(p.table) || view.TableByID(p.table).Replaced) {
			failure = protocol.Failf(protocol.Unavailable, "the table was dropped or replaced meanwhile")
		}
		p.failure = failure
		if failure != nil {
			return
		}
		unsorted := p.regroup
		for _, k := range p.batches {
			if k != nil {
				unsorted = append(unsorted, k.entries)
			}
		}
		p.view, p.batches, p.regroup = view, make([]*call, view.SpanCount()), nil
		for _, entries := range unsorted {
			for e := range entries.All() {
				p.sort(e)
			}
		}
	}
}

// close sends the rest, and waits until everything is acknowledged or has failed.
func (p *pipeline) close() *protocol.Failure {
	for pending := true; pending; pending = len(p.regroup) > 0 && p.failure == nil {
		p.sortAgain()
		for span, k := range p.batches {
			p.batches[span] = nil
			if k != nil {
				p.send(k)
			}
		}
		for len(p.flying) > 0 {
			if p.failure != nil {
				p.c.cancel(p.failure, p.flying)
			}
			p.collect()
		}
	}
	return p.failure
}
