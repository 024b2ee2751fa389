package transport

import (
	"encoding/binary"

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
	// charge is what the message counts against maxReplyBytes.
	charge int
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
	// Those of the first time a round trip longer than the timeout.
	firstNumber uint64
	firstSentAt Time
	state       fragmentState
}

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
	fragments      []fragment
	base           uint64
	flying, missed int
	// firstLost is at or before the first lost fragment.
	firstLost int
	// probes may be sent although the window is full.
	probes int
	resent int
	window window
}

func (s *stream) push(m *outMessage) {
	s.queue = append(s.queue, m)
	if m.tag.id != 0 {
		if s.tags == nil {
			s.tags = map[messageTag]struct{}{}
		}
		s.tags[m.tag] = struct{}{}
	}
}

// rewind makes the queue start over, for a new channel.
func (s *stream) rewind() {
	*s = stream{queue: s.queue, tags: s.tags, window: window{size: initialWindow}}
}

func (s *stream) canResend() bool { return s.missed > 0 && (s.probes > 0 || s.flying < s.window.size) }

func (s *stream) canCut() bool {
	return s.cut < len(s.queue) && s.flying < s.window.size && len(s.fragments) < maxAhead
}

func (s *stream) ready() bool { return s.canResend() || s.canCut() }

// fill appends fragments to a datagram, up to limit: lost ones, then new ones.
// New ones are cut to fill it exactly, so that bulk data makes a run of
// datagrams of one size, which the driver can hand to the kernel in one piece.
func (s *stream) fill(buf []byte, limit int, number uint64, now Time) []byte {
	for s.canResend() {
		for s.fragments[s.firstLost].state != lost {
			s.firstLost++
		}
		if f := &s.fragments[s.firstLost]; len(buf)+fragmentHeadBytes+f.to-f.from > limit {
			return buf
		}
		s.missed, s.probes, s.resent = s.missed-1, max(s.probes-1, 0), s.resent+1
		buf = s.send(buf, s.firstLost, number, now)
	}
	for s.canCut() && len(buf)+fragmentHeadBytes < limit {
		m := s.queue[s.cut]
		end := min(m.size(), s.offset+limit-len(buf)-fragmentHeadBytes)
		s.fragments = append(s.fragments, fragment{message: m, from: s.offset, to: end, firstNumber: number, firstSentAt: now})
		if s.offset = end; end == m.size() {
			s.cut, s.offset = s.cut+1, 0
		}
		buf = s.send(buf, len(s.fragments)-1, number, now)
	}
	return buf
}

func (s *stream) send(buf []byte, i int, number uint64, now Time) []byte {
	f := &s.fragments[i]
	f.number, f.sentAt, f.state = number, now, inFlight
	s.flying++
	kind := frameFragment
	if f.to == f.message.size() {
		kind = frameLastFragment
	}
	buf = appendFrameHead(buf, kind, 8+f.to-f.from)
	return f.message.appendRange(binary.BigEndian.AppendUint64(buf, s.base+uint64(i)), f.from, f.to)
}

func (s *stream) lose(i int) {
	s.fragments[i].state = lost
	s.flying, s.missed, s.firstLost = s.flying-1, s.missed+1, min(s.firstLost, i)
}

// timeOut sends the oldest few fragments again. Their acknowledgement shows
// what else is missing.
func (s *stream) timeOut(tries int) {
	s.probes = probeFragments
	for i := 0; i < len(s.fragments) && s.missed < probeFragments; i++ {
		if s.fragments[i].state == inFlight {
			s.lose(i)
		}
	}
	if tries >= 3 {
		s.window.shrink()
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

// acknowledge applies a report. It returns whether that was progress, and the
// charge of the messages that are now done.
func (s *stream) acknowledge(a ack, rtt *RTT, now Time) (progress bool, released int) {
	arrived, missed := 0, 0
	for i := range s.fragments {
		f := &s.fragments[i]
		switch {
		case f.state == acknowledged:
		case a.covers(s.base + uint64(i)):
			if f.state == lost {
				s.missed--
			} else {
				s.flying--
			}
			switch a.largest {
			case f.number:
				rtt.Sample(now - f.sentAt)
			case f.firstNumber:
				rtt.Sample(now - f.firstSentAt)
			}
			f.state = acknowledged
			arrived++
		case f.state == inFlight && f.number < a.largest &&
			(f.number+reorderSlack <= a.largest || now-f.sentAt > 2*rtt.smoothed+ackDelay):
			s.lose(i)
			missed++
		}
	}
	s.window.observe(arrived, missed, rtt)
	return arrived > 0, s.slide()
}

func (s *stream) slide() (released int) {
	for len(s.fragments) > 0 && s.fragments[0].state == acknowledged {
		if f := s.fragments[0]; f.to == f.message.size() {
			released += f.message.charge
			delete(s.tags, f.message.tag)
			s.queue[0] = nil
			s.queue, s.cut = s.queue[1:], s.cut-1
		}
		s.fragments[0].message = nil
		s.fragments, s.base, s.firstLost = s.fragments[1:], s.base+1, max(s.firstLost-1, 0)
	}
	return released
}

// window is the number of fragments that may be in flight. It is judged once a
// round, by the share that was lost. Loss is taken for congestion only if it is
// heavy or comes with a longer round trip; random loss just gets repaired.
type window struct {
	size            int
	congested       bool
	arrived, missed int
}

func (w *window) observe(arrived, missed int, rtt *RTT) {
	w.arrived, w.missed = w.arrived+arrived, w.missed+missed
	total := w.arrived + w.missed
	switch {
	case total < max(w.size, initialWindow):
		return
	case 10*w.missed > 3*total || w.missed > 0 && rtt.queueing():
		w.shrink()
	case w.congested:
		w.size = min(w.size+w.size/8, maxWindow)
	default:
		w.size = min(2*w.size, maxWindow)
	}
	w.arrived, w.missed = 0, 0
}

func (w *window) shrink() { w.size, w.congested = max(w.size*7/10, minWindow), true }
