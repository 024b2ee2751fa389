package protocol

import (
	"encoding/binary"
	"strconv"
	"time"

	"github.com/ringdht/ringdht/pkg/ring"
)

// Version tells the states of one key apart. Each write gives its record a higher
// one than the key has ever had in this DHT. Zero stands for no record.
type Version uint64

const (
	// FirstVersion is that of a record that no client has written: one of a set-up.
	FirstVersion Version = 1
	// countBits is the low part of a version, which counts an owner's writes within
	// the epoch that is the rest.
	countBits = 40
)

// VersionAt returns the version below all that are given out in an epoch.
func VersionAt(epoch ring.Epoch) Version { return Version(epoch) << countBits }

// Epoch returns the epoch in which the version was given out.
func (v Version) Epoch() ring.Epoch { return ring.Epoch(v >> countBits) }

func (v Version) String() string { return strconv.FormatUint(uint64(v), 10) }

// ParseVersion reads what String wrote.
func ParseVersion(text string) (Version, error) {
	n, err := strconv.ParseUint(text, 10, 64)
	if err != nil || n == 0 {
		return 0, Failf(BadRequest, "a version is a positive whole number, as get --json shows it, not %.40q", text)
	}
	return Version(n), nil
}

// Millis is a time in milliseconds: a length, or a reading of one holder's clock,
// which counts from 1970. Readings of two holders are never compared.
type Millis int64

const (
	deadlineBytes = 6
	lastMillis    = Millis(1)<<(8*deadlineBytes) - 1
	maxStampBytes = deadlineBytes + 2*binary.MaxVarintLen64
)

// MillisUp rounds a time to live up.
func MillisUp(d time.Duration) Millis {
	return Millis((min(d, MaxTTL) + time.Millisecond - 1) / time.Millisecond)
}

// Duration converts a length, up to MaxTTL.
func (m Millis) Duration() time.Duration {
	return time.Duration(min(m, Millis(MaxTTL/time.Millisecond))) * time.Millisecond
}

// Moved takes a deadline from a clock that read from to one that reads to. Readings
// are rounded down, so it adds a millisecond: a deadline may move late, never early.
// Zero, which is no deadline, stays. A time to live is a deadline on a clock that reads zero.
func (m Millis) Moved(from, to Millis) Millis {
	if m == 0 {
		return 0
	}
	return min(max(m-from+to+1, 1), lastMillis)
}

// Stamp is what an owner adds to a record.
type Stamp struct {
	Version Version
	// Deadline is when the record is due, on its holder's clock; zero is never.
	// Between a client and a peer it is the time to live.
	Deadline Millis
}

// Due reports whether the record's time is up.
func (s Stamp) Due(now Millis) bool { return s.Deadline != 0 && s.Deadline <= now }

// Shown returns the stamp of a stored record, which is not due, as clients see it.
func (s Stamp) Shown(now Millis) Stamp {
	if s.Version = max(s.Version, FirstVersion); s.Deadline != 0 {
		s.Deadline = max(s.Deadline-now-1, 1) // less the millisecond that Moved added
	}
	return s
}

// encode gives a deadline a fixed size, so that Shift can change it in place.
func (s Stamp) encode(dst []byte) (EntryKind, []byte) {
	kind := entryVersioned
	if s.Deadline != 0 {
		kind, dst = entryExpiring, dst[:len(dst)+deadlineBytes]
		putDeadline(dst[len(dst)-deadlineBytes:], s.Deadline)
	}
	epoch := s.Version.Epoch()
	// The count takes at least three bytes, so that a record seldom changes its size
	// when it is overwritten, and can stay where it is.
	count := uint64(s.Version - VersionAt(epoch))
	dst = append(binary.AppendUvarint(dst, uint64(epoch)), byte(count)|0x80, byte(count>>7)|0x80)
	return kind, binary.AppendUvarint(dst, count>>14)
}

// decode returns the stamp's size, or zero if it is malformed.
func (s *Stamp) decode(kind EntryKind, value []byte) (size int) {
	if kind == entryExpiring {
		if size = deadlineBytes; len(value) < size {
			return 0
		}
		s.Deadline = deadlineAt(value)
	}
	epoch, n := binary.Uvarint(value[size:])
	if n <= 0 {
		return 0
	}
	count, m := binary.Uvarint(value[size+n:])
	if m <= 0 {
		return 0
	}
	s.Version = VersionAt(ring.Epoch(epoch)) + Version(count)
	return size + n + m
}

func deadlineAt(b []byte) Millis {
	return Millis(binary.BigEndian.Uint16(b))<<32 | Millis(binary.BigEndian.Uint32(b[2:]))
}

func putDeadline(b []byte, m Millis) {
	binary.BigEndian.PutUint16(b, uint16(m>>32))
	binary.BigEndian.PutUint32(b[2:], uint32(m))
}

// Shift moves the deadlines of a valid run, in place, from the clock of the peer
// that sent it to the receiver's. The time on the way makes them that much later.
func (es Entries) Shift(sent, received Millis) {
	for _, _, value, end := es.frame(); end > 0; _, _, value, end = es.frame() {
		if EntryKind(es[0]) == entryExpiring {
			putDeadline(es[value:], deadlineAt(es[value:]).Moved(sent, received))
		}
		es = es[end:]
	}
}
