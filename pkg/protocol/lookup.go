package protocol

import (
	"encoding/binary"
	"math"
	"net/netip"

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

func (rt *Route) parse(r *reader, items uint64) {
	r.array(6 + items)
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
}

// Append appends the encoded body to dst.
func (q *Query) Append(dst []byte) []byte {
	return appendBytes(appendUint(q.append(dst, 2), uint64(q.Table)), q.Key)
}

// Parse decodes a body. The result points into data.
func (q *Query) Parse(data []byte) error {
	r := reader{data: data}
	q.parse(&r, 2)
	table := r.uint()
	q.Table, q.Key = ring.TableID(table), r.bytes()
	if table > math.MaxUint32 || len(q.Key) > MaxKeyBytes {
		r.fail()
	}
	return r.err()
}

// Expectation makes a write depend on the value that its key has now.
type Expectation uint64

// The expectations that name no value.
const (
	ExpectAnything Expectation = iota
	ExpectAbsent
)

// ExpectValue is met by exactly this value.
func ExpectValue(value []byte) Expectation { return Expectation(xxhash.Sum64(value) | 2) }

// Write puts or deletes records that have one owner. Its reply is an Answer,
// whose outcome is about the first entry.
type Write struct {
	Route
	WriteID
	Expect  Expectation
	Entries Entries
}

// Append appends the encoded body to dst.
func (w *Write) Append(dst []byte) []byte {
	dst = w.append(dst, 5)
	for _, n := range [...]uint64{uint64(w.Session), w.Seq, w.Floor, uint64(w.Expect)} {
		dst = appendUint(dst, n)
	}
	return appendBytes(dst, w.Entries)
}

// Parse decodes a body. The result points into data.
func (w *Write) Parse(data []byte) error {
	r := reader{data: data}
	w.parse(&r, 5)
	w.WriteID = WriteID{Session: Session(r.uint()), Seq: r.uint(), Floor: r.uint()}
	w.Expect, w.Entries = Expectation(r.uint()), r.bytes()
	if len(w.Entries) == 0 || len(w.Entries) > MaxMessageBytes/2 || !w.Entries.Valid() {
		r.fail()
	}
	return r.err()
}

// Outcome says what the owner found under a key.
type Outcome uint8

// The outcomes.
const (
	Missing Outcome = iota
	Found
	// Conflict means that a write's expectation was not met, and nothing changed.
	Conflict
)

// Answer is the owner's reply to a query or a write.
type Answer struct {
	Outcome Outcome
	Epoch   ring.Epoch
	Owner   ring.ID
	// Names is the path, entry peer first and owner last, joined by commas. It
	// is empty after a direct request.
	Names []byte
	Value []byte
}

// Append appends the encoded body to dst.
func (a *Answer) Append(dst []byte) []byte {
	dst = appendHead(dst, majorArray, 5)
	dst = appendUint(dst, uint64(a.Outcome))
	dst = appendUint(dst, uint64(a.Epoch))
	dst = appendUint(dst, uint64(a.Owner))
	return appendBytes(appendBytes(dst, a.Names), a.Value)
}

// Parse decodes a body. The result points into data.
func (a *Answer) Parse(data []byte) error {
	r := reader{data: data}
	r.array(5)
	*a = Answer{Outcome: Outcome(r.uint()), Epoch: ring.Epoch(r.uint()), Owner: ring.ID(uint16(r.uint()))}
	a.Names, a.Value = r.bytes(), r.bytes()
	return r.err()
}

// Batch is the body of the messages that move entries between members.
type Batch struct {
	DHT   ring.DHTID
	Epoch ring.Epoch
	// Owner is the id, in that epoch, of the member that owns all the entries.
	Owner ring.ID
	// Seq counts the hops so far in a store. In a replicate it numbers the batch,
	// and in a replicated it is the last batch that the backup has.
	Seq uint64
	// Room is, in a replicated, the bytes that the backup can still take.
	Room    uint64
	Entries Entries
}

// Append appends the encoded body to dst.
func (b *Batch) Append(dst []byte) []byte {
	dst = appendHead(dst, majorArray, 6)
	for _, n := range [...]uint64{uint64(b.DHT), uint64(b.Epoch), uint64(b.Owner), b.Seq, b.Room} {
		dst = appendUint(dst, n)
	}
	return appendBytes(dst, b.Entries)
}

// Parse decodes a body. The result points into data.
func (b *Batch) Parse(data []byte) error {
	r := reader{data: data}
	r.array(6)
	*b = Batch{DHT: ring.DHTID(r.uint()), Epoch: ring.Epoch(r.uint()), Owner: ring.ID(uint16(r.uint()))}
	b.Seq, b.Room, b.Entries = r.uint(), r.uint(), r.bytes()
	if !b.Entries.Valid() {
		r.fail()
	}
	return r.err()
}
