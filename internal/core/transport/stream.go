package transport

import (
	"encoding/binary"
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// messageTag tells whether a message with the same id is already in a stream.
type messageTag struct {
	role protocol.Role
	id   protocol.RequestID
}

// outMessage is a message in a stream. An empty one is a keep-alive.
type outMessage struct {
	head, body []byte
	headSpace  [maxEnvelopeBytes]byte
	tag        messageTag
	// buffer holds the body, or is nil.
	buffer *Buffer
	// charge is what the message counts against maxReplyBytes.
	charge    int
	overtakes bool
}

func (m *outMessage) size() int { return len(m.head) + len(m.body) }

func (m *outMessage) appendRange(dst []byte, from, to int) []byte {
	split := len(m.head)
	dst = append(dst, m.head[min(from, split):min(to, split)]...)
	return append(dst, m.body[max(from-split, 0):max(to-split, 0)]...)
}

type fragmentState uint8

const (
	inFlight fragmentState = iota
	lost
	acknowledged
)

// fragment is a numbered piece of one message.
type fragment struct {
	message  *outMessage
	from, to int
	// number and sentAt are those of the last datagram that carried it.
	number uint64
	sentAt Time
	// Those of the first time serve a round trip that is longer than the timeout.
	firstNumber uint64
	firstSentAt Time
	sends       int
	state       fragmentState
	// overtaken is set if it was taken for lost because later ones had arrived.
	overtaken bool
}

// size is that of the fragment's frame.
func (f *fragment) size() int { return fragmentHeadBytes + f.to - f.from }

// fragmentHeadBytes is a frame's head and the fragment's sequence number.
const fragmentHeadBytes = frameHeadBytes + 8

// stream is the sending half of a reliable stream.
type stream struct {
	// queue holds the messages that are not wholly acknowledged. The next
	// fragment is cut from queue[cut], at offset.
	queue       []*outMessage
	tags        map[messageTag]struct{}
	cut, offset int
	// fragments[0] has sequence number base.
	fragments []fragment
	base      uint64
	// flight is the bytes in flight, and missed the number of lost fragments.
	flight, missed int
	// firstLost is at or before the first lost fragment.
	firstLost int
	resent    int
	// reorders is set once a fragment that was taken for lost has only been late.
	reorders bool
}

func (s *stream) push(m *outMessage) {
	at := len(s.queue)
	if m.overtakes {
		for at = s.cut + min(s.offset, 1); at < len(s.queue) && s.queue[at].overtakes; {
			at++
		}
	}
	s.queue = slices.Insert(s.queue, at, m)
	if m.tag.id != 0 {
		if s.tags == nil {
			s.tags = map[messageTag]struct{}{}
		}
		s.tags[m.tag] = struct{}{}
	}
}

func (s *stream) has(tag messageTag) bool {
	_, queued := s.tags[tag]
	return queued
}

// withdraw takes back a message that is not charged, unless some of it has been sent.
func (s *stream) withdraw(tag messageTag) {
	if !s.has(tag) {
		return
	}
	for i := s.cut + min(s.offset, 1); i < len(s.queue); i++ {
		if m := s.queue[i]; m.tag == tag && m.charge == 0 {
			m.buffer.Release()
			delete(s.tags, tag)
			s.queue = slices.Delete(s.queue, i, i+1)
			return
		}
	}
}

// rewind makes the queue start over, for a new channel.
func (s *stream) rewind() {
	*s = stream{queue: s.queue, tags: s.tags}
}

func (s *stream) canCut() bool { return s.cut < len(s.queue) && len(s.fragments) < maxAhead }

func (s *stream) ready() bool { return s.missed > 0 || s.canCut() }

// nextLost returns the oldest lost fragment, which is then at firstLost, or nil.
func (s *stream) nextLost() *fragment {
	if s.missed == 0 {
		return nil
	}
	for s.fragments[s.firstLost].state != lost {
		s.firstLost++
	}
	return &s.fragments[s.firstLost]
}

// resend appends the fragment that nextLost returned.
func (s *stream) resend(buf []byte, number uint64, now Time) []byte {
	s.missed, s.resent = s.missed-1, s.resent+1
	return s.send(buf, s.firstLost, number, now)
}

// fill appends fragments to a datagram, up to limit: lost ones, then new ones.
// New ones are cut to fill it exactly, so that bulk data makes a run of
// datagrams of one size, which the driver can hand to the kernel in one piece.
func (s *stream) fill(buf []byte, limit int, number uint64, now Time) []byte {
	for f := s.nextLost(); f != nil; f = s.nextLost() {
		if len(buf)+f.size() > limit {
			return buf
		}
		buf = s.resend(buf, number, now)
	}
	for s.canCut() && len(buf)+fragmentHeadBytes < limit {
		m := s.queue[s.cut]
		end := min(m.size(), s.offset+limit-len(buf)-fragmentHeadBytes)
		s.fragments = append(s.fragments, fragment{message: m, from: s.offset, to: end, firstNumber: number, firstSentAt: now})
		s.offset = end
		if end == m.size() {
			s.cut, s.offset = s.cut+1, 0
		}
		buf = s.send(buf, len(s.fragments)-1, number, now)
	}
	return buf
}

func (s *stream) send(buf []byte, i int, number uint64, now Time) []byte {
	f := &s.fragments[i]
	f.number, f.sentAt, f.state = number, now, inFlight
	f.sends, s.flight = f.sends+1, s.flight+f.size()
	kind := frameFragment
	if f.to == f.message.size() {
		kind = frameLastFragment
	}
	buf = appendFrameHead(buf, kind, 8+f.to-f.from)
	return f.message.appendRange(binary.BigEndian.AppendUint64(buf, s.base+uint64(i)), f.from, f.to)
}

func (s *stream) lose(i int) {
	s.fragments[i].state = lost
	s.flight, s.missed, s.firstLost = s.flight-s.fragments[i].size(), s.missed+1, min(s.firstLost, i)
}

// timeOut sends the oldest few fragments again. Their acknowledgement shows
// what else is missing.
func (s *stream) timeOut() {
	for i, bytes := 0, 0; i < len(s.fragments) && bytes < timeoutDatagrams*BaseDatagram*3/4; i++ {
		f := &s.fragments[i]
		if f.state == inFlight {
			s.lose(i)
		}
		if f.state == lost {
			bytes += f.size()
		}
	}
}

// ack is a receiver's report: it has every fragment before next, and those
// after next whose bits are set. largest is the highest datagram it has seen.
type ack struct {
	largest, next uint64
	bits          []byte
}

func (a ack) covers(seq uint64) bool {
	if seq <= a.next {
		return seq < a.next
	}
	bit := seq - a.next - 1
	return bit/8 < uint64(len(a.bits)) && a.bits[bit/8]&(1<<(bit%8)) != 0
}

// ackResult is what an ack has shown.
type ackResult struct {
	// arrived and lost are bytes, of which the latest were sent at these times.
	arrived, lost             int
	arrivedSentAt, lostSentAt Time
	// rtt, unless it is zero, is a round trip. It is exact if it is that of the very
	// datagram which the ack answers; otherwise an earlier ack may have been lost.
	rtt   Time
	exact bool
	// released is the charge of the messages that are now done.
	released int
}

// acknowledge applies a report.
func (s *stream) acknowledge(a ack, rtt *RTT, now Time) (r ackResult) {
	late := rtt.smoothed + max(rtt.smoothed/8, 2*rtt.variance) + ackDelay
	for i := 0; i < len(s.fragments) && s.fragments[i].firstNumber <= a.largest; i++ {
		switch f := &s.fragments[i]; {
		case f.state == acknowledged:
		case a.covers(s.base + uint64(i)):
			s.arrive(f, a.largest, now, &r)
		case f.state == inFlight && f.number < a.largest && (!s.reorders && f.number+reorderSlack <= a.largest || now-f.sentAt > late):
			s.lose(i)
			r.lost, r.lostSentAt, f.overtaken = r.lost+f.size(), max(r.lostSentAt, f.sentAt), true
		}
	}
	r.released = s.slide()
	return r
}

func (s *stream) arrive(f *fragment, largest uint64, now Time, r *ackResult) {
	if f.overtaken && f.sends == 2 && largest < f.number {
		s.reorders = true
	}
	if f.state == lost {
		s.missed--
	} else {
		s.flight -= f.size()
	}
	switch {
	case largest == f.number:
		r.rtt, r.exact = max(now-f.sentAt, 1), true
	case largest == f.firstNumber:
		r.rtt, r.exact = max(now-f.firstSentAt, 1), true
	case f.sends == 1 && !r.exact:
		r.rtt = max(now-f.sentAt, 1)
	}
	f.state = acknowledged
	r.arrived, r.arrivedSentAt = r.arrived+f.size(), max(r.arrivedSentAt, f.sentAt)
}

func (s *stream) slide() (released int) {
	for len(s.fragments) > 0 && s.fragments[0].state == acknowledged {
		if f := s.fragments[0]; f.to == f.message.size() {
			released += f.message.charge
			f.message.buffer.Release()
			delete(s.tags, f.message.tag)
			s.queue[0] = nil
			s.queue, s.cut = s.queue[1:], s.cut-1
		}
		s.fragments[0].message = nil
		s.fragments, s.base, s.firstLost = s.fragments[1:], s.base+1, max(s.firstLost-1, 0)
	}
	if len(s.queue) == 0 { // empty slices would keep their arrays, however long those grew
		s.queue, s.fragments = nil, nil
	}
	return released
}
