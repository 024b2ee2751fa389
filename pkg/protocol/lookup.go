package protocol

import (
	"encoding/binary"
	"math"
	"net/netip"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ringdht/ringdht/pkg/ring"
)

// RouteFlags steer a query or a write.
type RouteFlags uint8

// The flags.
const (
	// RouteDirect means that the asker takes the receiver for the owner, and
	// wants STALE rather than a forward if it is not.
	RouteDirect RouteFlags = 1 << iota
	// RouteRetry marks a repeat. A peer that forwards one pings its successors at once.
	RouteRetry
	// RouteReliable asks that forwards and the answer use the reliable stream.
	RouteReliable
	// RouteStamps asks for an Answer with its version, time to live and sum.
	RouteStamps
	// RouteSpans means that the asker reads a view's spans, and so can sort a write by them.
	RouteSpans
	// RouteWatch asks that a query be answered only when the version is not its Seen,
	// or after WatchWait.
	RouteWatch
	// RouteAnyWidth means that the asker names a table by its own id, never by an alias, and
	// takes a record with the cells that it has. Others get as many as their id stands for.
	RouteAnyWidth
)

// Path lists the ids of the members that forwarded a message, two bytes each.
type Path []byte

// Len is the number of hops so far.
func (p Path) Len() int { return len(p) / 2 }

// At returns the i-th member on the path.
func (p Path) At(i int) ring.ID { return ring.ID(binary.BigEndian.Uint16(p[2*i:])) }

// Add appends a member.
func (p Path) Add(id ring.ID) Path { return binary.BigEndian.AppendUint16(p, uint16(id)) }

// Route opens the body of a query or a write.
type Route struct {
	DHT   ring.DHTID
	Epoch ring.Epoch
	Flags RouteFlags
	// Origin is the asker. The entry peer fills it in, and the owner answers to it.
	Origin netip.AddrPort
	Path   Path
	// Asker is what the asker calls itself, for traces only. It may be empty.
	Asker []byte
}

func (rt *Route) append(dst []byte, items uint64) []byte {
	dst = appendHead(dst, majorArray, 6+items)
	dst = appendUint(dst, uint64(rt.DHT))
	dst = appendUint(dst, uint64(rt.Epoch))
	dst = appendUint(dst, uint64(rt.Flags))
	var origin []byte
	if rt.Origin.IsValid() {
		var buf [18]byte
		ip := rt.Origin.Addr().As16()
		copy(buf[:], ip[:])
		binary.BigEndian.PutUint16(buf[16:], rt.Origin.Port())
		origin = buf[:]
	}
	return appendBytes(appendBytes(appendBytes(dst, origin), rt.Path), rt.Asker)
}

// parse returns how many items the body has beyond those that it must have.
func (rt *Route) parse(r *reader, items uint64) (extra uint64) {
	extra = r.array(6 + items)
	*rt = Route{DHT: ring.DHTID(r.uint()), Epoch: ring.Epoch(r.uint()), Flags: RouteFlags(r.uint())}
	if origin := r.bytes(); len(origin) == 18 {
		rt.Origin = netip.AddrPortFrom(netip.AddrFrom16([16]byte(origin)).Unmap(), binary.BigEndian.Uint16(origin[16:]))
	} else if len(origin) != 0 {
		r.fail()
	}
	rt.Path, rt.Asker = r.bytes(), r.bytes()
	if len(rt.Path)%2 != 0 || len(rt.Asker) > MaxNameLength {
		r.fail()
	}
	return extra
}

// ParseRoute decodes the start of a query's or a write's body.
func ParseRoute(data []byte) (Route, error) {
	var rt Route
	r := reader{data: data}
	rt.parse(&r, 0)
	return rt, r.err()
}

// Query asks for one record. Its reply is an Answer.
type Query struct {
	Route
	Table ring.TableID
	Key   []byte
	// Seen is sent only with RouteWatch.
	Seen Version
}

// WatchWait is the longest that an owner keeps a query with RouteWatch.
const WatchWait = 20 * time.Second

// Append appends the encoded body to dst.
func (q *Query) Append(dst []byte) []byte {
	if q.Flags&RouteWatch == 0 {
		return appendBytes(appendUint(q.append(dst, 2), uint64(q.Table)), q.Key)
	}
	return appendUint(appendBytes(appendUint(q.append(dst, 3), uint64(q.Table)), q.Key), uint64(q.Seen))
}

// Parse decodes a body. The result points into data. An error that is a *Failure
// names a limit, and is for the sender.
func (q *Query) Parse(data []byte) error {
	r := reader{data: data}
	extra := q.parse(&r, 2)
	table := r.uint()
	q.Table, q.Key, q.Seen = ring.TableID(table), r.bytes(), 0
	if q.Flags&RouteWatch != 0 && extra > 0 {
		q.Seen = Version(r.uint())
	}
	if table > math.MaxUint32 {
		r.fail()
	}
	if !r.bad && len(q.Key) > MaxKeyBytes {
		return KeyTooLarge(len(q.Key))
	}
	return r.err()
}

// Expectation makes a write depend on the value that its key has now.
type Expectation uint64

// The expectations that name no value.
const (
	ExpectAnything Expectation = iota
	ExpectAbsent
	ExpectPresent Expectation = 4
	// expectTerms stands on the wire for the expectation of a write that has terms.
	// Nothing meets it, so a peer that knows no terms changes nothing.
	expectTerms Expectation = 5
)

// ExpectValue is met by exactly this value.
func ExpectValue(value []byte) Expectation { return Expectation(xxhash.Sum64(value) | 2) }

// NamesValue reports whether e came from ExpectValue.
func (e Expectation) NamesValue() bool { return e&2 != 0 }

// Action says what a write does with its entry.
type Action uint8

// The actions. All but the first need one entry, which is a put.
const (
	// ActionStore puts and deletes the entries as they are.
	ActionStore Action = iota
	// ActionKeepTTL puts the entry, with the deadline of the record that it replaces.
	ActionKeepTTL
	// ActionIncr adds to a cell of the record, or of the entry if there is no record.
	ActionIncr
	// ActionExpire gives the record the entry's time to live, or none.
	ActionExpire
)

// Terms are what a write of one entry may ask for beyond storing it.
type Terms struct {
	// IfVersion, unless zero, is the version that the record must have.
	IfVersion Version
	Action    Action
	// Column and By are the cell to which ActionIncr adds, and how much.
	Column int
	By     int64
}

// Write puts or deletes records that have one owner. Its reply is an Answer,
// whose outcome is about the first entry.
type Write struct {
	Route
	WriteID
	Expect Expectation
	// Entries have no versions, and their deadlines are times to live.
	Entries Entries
	Terms   Terms
	// Resent is zero on the first try. On any other it is the time since the first, so that
	// an owner can tell whether it would still have the receipt.
	Resent Millis
}

const termsItems = 5

// Append appends the encoded body to dst.
func (w *Write) Append(dst []byte) []byte {
	items, expect := uint64(5), w.Expect
	if w.Terms != (Terms{}) {
		items, expect = items+termsItems, expectTerms
	}
	if w.Resent != 0 {
		items++
	}
	dst = w.append(dst, items)
	for _, n := range [...]uint64{uint64(w.Session), w.Seq, w.Floor, uint64(expect)} {
		dst = appendUint(dst, n)
	}
	dst = appendBytes(dst, w.Entries)
	if w.Terms != (Terms{}) {
		for _, n := range [...]uint64{uint64(w.Expect), uint64(w.Terms.IfVersion), uint64(w.Terms.Action), uint64(w.Terms.Column)} {
			dst = appendUint(dst, n)
		}
		dst = appendInt(dst, w.Terms.By)
	}
	if w.Resent != 0 {
		dst = appendUint(dst, uint64(w.Resent))
	}
	return dst
}

// Parse decodes a body. The result points into data. An error that is a *Failure
// names a limit, and is for the sender.
func (w *Write) Parse(data []byte) error {
	r := reader{data: data}
	extra := w.parse(&r, 5)
	w.WriteID = WriteID{Session: Session(r.uint()), Seq: r.uint(), Floor: r.uint()}
	w.Expect, w.Entries, w.Terms = Expectation(r.uint()), r.bytes(), Terms{}
	if w.Expect == expectTerms && extra >= termsItems {
		w.Expect = Expectation(r.uint())
		w.Terms = Terms{IfVersion: Version(r.uint()), Action: Action(min(r.uint(), math.MaxUint8)), Column: int(min(r.uint(), MaxColumns)), By: r.int()}
		extra -= termsItems
	}
	w.Resent = 0
	if extra > 0 {
		w.Resent = Millis(min(r.uint(), uint64(lastMillis)))
	}
	if r.bad || len(w.Entries) == 0 {
		return ErrMalformed
	}
	if err := w.Entries.check(); err != nil {
		return err
	}
	if len(w.Entries) > maxWriteBytes {
		return Failf(TooLarge, "the write has %d bytes of entries, and the limit is %d", len(w.Entries), maxWriteBytes)
	}
	return nil
}

// Outcome says what the owner found under a key.
type Outcome uint8

// The outcomes.
const (
	Missing Outcome = iota
	Found
	// Conflict means that a write's expectation was not met, and nothing changed.
	Conflict
	// NoRoom, NotNumber and Overflow are only in receipts. The reply is their Refusal.
	NoRoom
	NotNumber
	Overflow
)

// Refusal returns the failure that an outcome stands for, or nil.
func (o Outcome) Refusal() *Failure {
	switch o {
	case NoRoom:
		return Failf(Full, "a holder of the record had reached its --max-memory; delete something, add peers, or raise the limit")
	case NotNumber:
		return Failf(BadData, "the value is not a whole number of 64 bits, in plain digits such as 42 or -7")
	case Overflow:
		return Failf(BadData, "the sum would not fit in 64 bits, or in the record")
	}
	return nil
}

// Answer is the owner's reply to a query or a write.
type Answer struct {
	Outcome Outcome
	Epoch   ring.Epoch
	Owner   ring.ID
	// Names is the path, entry peer first and owner last, joined by commas. It
	// is empty after a direct request.
	Names []byte
	Value []byte

	// The rest is sent only for RouteStamps. Version is the record's as the request
	// leaves it, and zero if there is none.
	Version Version
	// TTL is the time that a queried record has left, and zero if it has no deadline.
	TTL Millis
	// Sum is the result of ActionIncr.
	Sum int64
}

const stampItems = 3

// Append appends the encoded body to dst.
func (a *Answer) Append(dst []byte) []byte {
	items := uint64(5)
	if a.Version != 0 {
		items += stampItems
	}
	dst = appendHead(dst, majorArray, items)
	dst = appendUint(dst, uint64(a.Outcome))
	dst = appendUint(dst, uint64(a.Epoch))
	dst = appendUint(dst, uint64(a.Owner))
	if dst = appendBytes(appendBytes(dst, a.Names), a.Value); a.Version == 0 {
		return dst
	}
	return appendInt(appendUint(appendUint(dst, uint64(a.Version)), uint64(a.TTL)), a.Sum)
}

// Parse decodes a body. The result points into data.
func (a *Answer) Parse(data []byte) error {
	r := reader{data: data}
	extra := r.array(5)
	*a = Answer{Outcome: Outcome(r.uint()), Epoch: ring.Epoch(r.uint()), Owner: ring.ID(uint16(r.uint()))}
	a.Names, a.Value = r.bytes(), r.bytes()
	if extra >= stampItems {
		if a.Version = Version(r.uint()); a.Version != 0 {
			a.TTL, a.Sum = r.millis(), r.int()
		}
	}
	return r.err()
}

// Batch is the body of the messages that move entries between members.
type Batch struct {
	DHT   ring.DHTID
	Epoch ring.Epoch
	// Owner is the index, in that epoch, of the span of all the entries.
	Owner ring.ID
	// Seq counts the hops so far in a store. In a replicate it numbers the batch,
	// and in a replicated it is the last batch that the backup has.
	Seq uint64
	// Room is, in a replicated, the bytes that the backup can still take.
	Room    uint64
	Entries Entries
	// Clock is what the sender's clock read, for Entries.Shift.
	Clock Millis
	// Safe is, in a replicate, the last batch that every holder has.
	Safe uint64
	// Disk is, in a replicated, what the backup's disk can take.
	Disk DiskReport
}

// Append appends the encoded body to dst.
func (b *Batch) Append(dst []byte) []byte {
	dst = appendHead(dst, majorArray, 11)
	for _, n := range [...]uint64{uint64(b.DHT), uint64(b.Epoch), uint64(b.Owner), b.Seq, b.Room} {
		dst = appendUint(dst, n)
	}
	dst = appendBytes(dst, b.Entries)
	for _, n := range [...]uint64{uint64(b.Clock), b.Safe, uint64(b.Disk.State), b.Disk.Log, b.Disk.Room} {
		dst = appendUint(dst, n)
	}
	return dst
}

// Parse decodes a body. The result points into data.
func (b *Batch) Parse(data []byte) error {
	r := reader{data: data}
	extra := r.array(6)
	*b = Batch{DHT: ring.DHTID(r.uint()), Epoch: ring.Epoch(r.uint()), Owner: ring.ID(uint16(r.uint()))}
	b.Seq, b.Room, b.Entries = r.uint(), r.uint(), r.bytes()
	if extra >= 2 {
		b.Clock, b.Safe = r.millis(), r.uint()
	}
	if extra >= 5 {
		b.Disk = DiskReport{State: DiskState(r.uint()), Log: r.uint(), Room: r.uint()}
	}
	if !b.Entries.Valid() {
		r.fail()
	}
	return r.err()
}
