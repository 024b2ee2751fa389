package peer

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// learner takes the spans that the peer is to hold, while their primaries serve.
// They go into its holdings, where they count for nothing until a change makes the
// peer their holder.
type learner struct {
	*parts
	// expected are the feeds of the registry's latest learn, which came at orderedAt.
	expected  []protocol.Feed
	orderedAt transport.Time
	// waiter is the registry, until the cuts are made.
	waiter  transport.Caller
	cuts    []ring.Place
	intakes []*intake
	// bytes is the memory that the intakes take.
	bytes int64
}

// intake is a feed that has been opened.
type intake struct {
	protocol.Feed
	number, seq uint64
	// complete is the change before which nothing more will come.
	complete ring.Epoch
}

func (ln *learner) spans(chosen func(*intake) bool) (all spans) {
	for _, in := range ln.intakes {
		if chosen(in) {
			all = append(all, in.Span)
		}
	}
	return all
}

func anyIntake(*intake) bool { return true }

func (ln *learner) onLearn(from transport.Caller, req protocol.Move) {
	ms := ln.membership
	switch {
	case ln.participant.change != nil:
		ln.ep.Refuse(from, protocol.Failf(protocol.Busy, "%s is in the middle of a change", ln.name()))
		return
	case ms.state == member && ms.share.ref() == req.Ref:
	case ln.member() == nil && ms.state != unregistered && req.View.Validate() == nil && req.View.Overlay == ring.Chord &&
		(ms.share == nil || ms.share.view.DHT == req.DHT):
		ms.makeRoom(req.View)
	default:
		ln.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s is not at epoch %d", ln.name(), req.Epoch))
		return
	}
	ln.dismissRival(ln.waiter, from)
	ln.expected, ln.orderedAt, ln.waiter, ln.cuts = req.Feeds, ln.now(), from, req.Cuts
	ln.keep(func(in *intake) bool { return slices.Contains(req.Feeds, in.Feed) })
}

// cutRecords is the work of one Advance, between which requests are answered.
const cutRecords = 512

// advance does a slice of the cuts that the coming change would otherwise have to wait for.
func (ln *learner) advance() transport.Time {
	if len(ln.cuts) > 0 {
		if ln.store().Cut(ln.cuts[0], cutRecords) {
			ln.cuts = ln.cuts[1:]
		}
		return ln.now()
	}
	if ln.waiter.ID != 0 {
		ln.ep.Acknowledge(ln.waiter)
		ln.waiter = transport.Caller{}
	}
	return transport.Never
}

// keep drops the other intakes, with their records.
func (ln *learner) keep(chosen func(*intake) bool) {
	before := len(ln.intakes)
	if ln.intakes = slices.DeleteFunc(ln.intakes, func(in *intake) bool { return !chosen(in) }); len(ln.intakes) < before {
		ln.membership.tidy()
		ln.measure()
	}
}

// stop gives the move up. It must not be called during a change that may count on it.
func (ln *learner) stop() {
	if ln.expected != nil || len(ln.intakes) > 0 || len(ln.cuts) > 0 {
		ln.expected, ln.intakes, ln.cuts, ln.bytes = nil, nil, nil, 0
		ln.membership.tidy()
	}
}

// graduate forgets the feeds of spans that the peer now holds.
func (ln *learner) graduate(held spans) {
	ln.expected = slices.DeleteFunc(ln.expected, func(f protocol.Feed) bool { return held.touch(f.Span) })
	ln.intakes = slices.DeleteFunc(ln.intakes, func(in *intake) bool { return held.touch(in.Span) })
	ln.measure()
}

func (ln *learner) measure() {
	if ln.bytes = 0; ln.cfg.MaxMemory > 0 && len(ln.intakes) > 0 {
		for table := range ln.store().Tables(ln.spans(anyIntake).contains) {
			ln.bytes += table.Bytes()
		}
	}
}

func (ln *learner) onFeed(from transport.Caller, lesson protocol.Lesson) {
	if c := ln.participant.change; c != nil && c.isSealed() && (lesson.Span != nil || ln.intakeOf(from, lesson) == nil) {
		ln.ep.Refuse(from, protocol.Failf(protocol.Busy, "%s is switching to epoch %d", ln.name(), c.Epoch))
		return
	}
	if lesson.Span != nil {
		ln.open(from, lesson)
		return
	}
	in := ln.intakeOf(from, lesson)
	if in == nil || !lesson.Entries.Valid() {
		ln.ep.Refuse(from, protocol.Failf(protocol.Stale, "%s does not have the start of that feed", ln.name()))
		return
	}
	in.seq, in.complete = lesson.Seq, lesson.Complete
	lesson.Entries.Shift(lesson.Clock, ln.clock())
	ln.disk.put(ln.store(), lesson.Entries)
	ln.metrics.Progress++
	switch ln.measure(); {
	case ln.cfg.MaxMemory > 0 && ln.store().Bytes() > ln.cfg.MaxMemory && ln.participant.change == nil:
		ln.ep.Refuse(from, ln.full())
		ln.stop()
	case lesson.Sync || !ln.disk.calm():
		ln.disk.whenSynced(func() { ln.ep.Acknowledge(from) })
	default:
		ln.ep.Acknowledge(from)
	}
}

// intakeOf returns the intake whose next lesson this is, or nil.
func (ln *learner) intakeOf(from transport.Caller, lesson protocol.Lesson) *intake {
	for _, in := range ln.intakes {
		if in.From.Addr == from.Addr && in.number == lesson.Feed && in.seq+1 == lesson.Seq {
			return in
		}
	}
	return nil
}

func (ln *learner) open(from transport.Caller, lesson protocol.Lesson) {
	ms, span := ln.membership, *lesson.Span
	i := slices.IndexFunc(ln.expected, func(f protocol.Feed) bool { return f.Span == span && f.From.Addr == from.Addr })
	if i < 0 || ln.member().held().touch(span) {
		ln.ep.Refuse(from, protocol.Failf(protocol.Unavailable, "%s is not learning that span", ln.name()))
		return
	}
	resumed := lesson.Since != 0 && lesson.Since == ms.steppedDown && ms.share.held().cover(span)
	if !resumed {
		ms.overwrite(span)
		ln.disk.clear(ln.store(), span)
	}
	ln.intakes = slices.DeleteFunc(ln.intakes, func(in *intake) bool { return in.Span == span })
	ln.intakes = append(ln.intakes, &intake{Feed: ln.expected[i], number: lesson.Feed})
	ln.ep.Reply(from, protocol.Encode(protocol.Learned{Resumed: resumed}))
}
