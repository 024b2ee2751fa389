package protocol

import (
	"time"

	"github.com/fxamacker/cbor/v2"

	"github.com/ringdht/ringdht/pkg/ring"
)

// Ref names a view. It is the whole body of survey, seal, commit and get-view,
// and opens the body of every other message between members.
type Ref struct {
	DHT   ring.DHTID `cbor:"dht"`
	Epoch ring.Epoch `cbor:"epoch"`
}

// RefOf names a view. That of nil is zero.
func RefOf(v *ring.View) Ref {
	if v == nil {
		return Ref{}
	}
	return Ref{DHT: v.DHT, Epoch: v.Epoch}
}

// Cause says why the view changes.
type Cause string

// The causes.
const (
	CauseSetup    Cause = "setup"
	CauseJoin     Cause = "join"
	CauseLeave    Cause = "leave"
	CauseTeardown Cause = "teardown"
	CauseRepair   Cause = "repair"
	CauseCatalog  Cause = "catalog"
	// CauseStepDown takes a member out for a restart, and CauseMove gives spans other holders.
	CauseStepDown Cause = "step-down"
	CauseMove     Cause = "move"
)

// Prepare proposes the next view to everyone who is in it or in the current one.
type Prepare struct {
	// Ref names the change.
	Ref
	Cause Cause `cbor:"cause"`
	// Base is the epoch of the current view; zero in a set-up.
	Base ring.Epoch `cbor:"base"`
	// Old is the current view, for a peer that is not in it.
	Old *ring.View `cbor:"old,omitempty"`
	// Next is nil in a teardown.
	Next *ring.View `cbor:"next"`
	// Runs, if there are any, abridge Next; see Abridge.
	Runs []Run `cbor:"runs,omitempty"`
	// TablesBefore and TablesAfter abridge Next too. They count the current view's first and
	// last tables, which stay as they are, and between which Next's tables go.
	TablesBefore int       `cbor:"tables_before,omitempty"`
	TablesAfter  int       `cbor:"tables_after,omitempty"`
	Initiator    ring.Name `cbor:"initiator,omitempty"`
	// Gone are the members of the current view that are dead.
	Gone []ring.Life `cbor:"gone,omitempty"`
	// Direct means that records are copied straight to the holders that lack
	// them. Otherwise all of them are stored again along the overlay.
	Direct bool `cbor:"direct,omitempty"`
	// Refill means that every member fills a new table beside its old one, as on Ring
	// when n changes. Otherwise the records stay where they are.
	Refill bool `cbor:"refill,omitempty"`
	// Level is the server's.
	Level ring.Level `cbor:"level,omitempty"`
	// Term is the server's too. A peer refuses the order of a server that has been replaced.
	Term Term `cbor:"term,omitempty"`
	// Salvage lists the lost spans that the initiator brings back.
	Salvage []ring.Span `cbor:"salvage,omitempty"`
}

// Holding is one member's copy of one span, in the current view. Owner is the span's index.
type Holding struct {
	Holder ring.ID `cbor:"holder"`
	Owner  ring.ID `cbor:"owner"`
	// Seq is the last batch of writes in the copy. Copies with the same Seq are equal.
	Seq uint64 `cbor:"seq"`
	// Tail is how many of the last batches the holder can still send.
	Tail uint64 `cbor:"tail,omitempty"`
}

// Surveyed answers survey.
type Surveyed struct {
	Holdings []Holding `cbor:"holdings"`
}

// Abort undoes a change.
type Abort struct {
	Ref
	Cause Failure `cbor:"cause"`
}

// Recovered answers recover.
type Recovered struct {
	View *ring.View `cbor:"view"`
	// Pending is the change that the peer has prepared for, and Next its view.
	Pending Ref        `cbor:"pending"`
	Next    *ring.View `cbor:"next"`
}

// Seat is the body of set-id (all fields), reset-id (ID and N), reset-left,
// reset-right and teardown (none).
type Seat struct {
	Ref
	ID    ring.ID      `cbor:"id,omitempty"`
	N     int          `cbor:"n,omitempty"`
	Left  *ring.Member `cbor:"left,omitempty"`
	Right *ring.Member `cbor:"right,omitempty"`
}

// Rebuild is the body of rebuild-dht.
type Rebuild struct {
	Ref
	// Behind are the copies that lack batches which another has.
	Behind []Holding `cbor:"behind,omitempty"`
}

// Ping asks a successor for a sign of life and for a lease. The request's id is
// its sequence number. Its reply is Pong.
type Ping struct {
	Ref
}

// Pong answers ping.
type Pong struct {
	Ref
	// Life tells the member from another store that has come up at its address.
	Life ring.Life `cbor:"life"`
	// Lease promises that the pinger's records get no other owner for so long.
	Lease time.Duration `cbor:"lease"`
	// Room is the bytes that the successor can still take.
	Room uint64     `cbor:"room"`
	Disk DiskReport `cbor:"disk,omitzero"`
	// Margin is the room that its primaries are to keep free, by evicting from caches.
	Margin uint64 `cbor:"margin,omitempty"`
}

// Alive answers probe.
type Alive struct {
	Life ring.Life `cbor:"life"`
}

// Scan asks a member for a page of the records that it owns. Its reply is Page.
type Scan struct {
	Ref
	Table ring.TableID `cbor:"table"`
	// Cursor is zero, or the Next of a page. In a view of SecondLevel it is a position, which
	// every member understands in every epoch, and the page is in order of position.
	Cursor uint64 `cbor:"cursor"`
	// Match keeps only the records that contain it, ignoring case and accents.
	Match    string `cbor:"match,omitempty"`
	KeysOnly bool   `cbor:"keys_only,omitempty"`
	// Stamps asks for each record's version, and its time to live as the deadline.
	Stamps bool `cbor:"stamps,omitempty"`
	// AnyWidth is as RouteAnyWidth.
	AnyWidth bool `cbor:"any_width,omitempty"`
	// Limit is the most records that the page may have. Zero leaves it to the member.
	Limit int `cbor:"limit,omitempty"`
	// Lowest, unless it is zero, says that only so many keys are wanted: the lowest of
	// those that are not below From. A member may skip the others, or send them too.
	Lowest int             `cbor:"lowest,omitempty"`
	From   cbor.ByteString `cbor:"from,omitempty"`
	// Select, unless nil, keeps only some records. A member then takes no notice of Lowest.
	Select *Selection `cbor:"select,omitempty"`
}

// MaxLowest is the highest Lowest that a member heeds.
const MaxLowest = 2048

// Page answers scan. It can be empty without being the last.
type Page struct {
	Entries Entries `cbor:"entries"`
	// Next is the cursor of the next page, or zero after the last.
	Next uint64 `cbor:"next"`
	// Skipped counts the records that were left out because of Lowest.
	Skipped int `cbor:"skipped,omitempty"`
}

// Census answers census, whose body is a Ref.
type Census struct {
	Records int `cbor:"records"`
	Backups int `cbor:"backups"`
	// Tables counts the owned records of each table in the view, in its order.
	Tables []int `cbor:"tables"`
	// Usage says more about each of those tables. Older members send none.
	Usage []TableUsage `cbor:"usage,omitempty"`
	// Restarted is set while the member has come back from disk, and does not serve yet.
	Restarted bool `cbor:"restarted,omitempty"`
}

// TableUsage is what a member says of one table.
type TableUsage struct {
	// Bytes is the memory that the records take, each counted once.
	Bytes int64 `cbor:"bytes,omitempty"`
	CacheCounts
}

// CacheCounts are what became of a cache's reads and records, since the peer started.
type CacheCounts struct {
	Hits      uint64 `cbor:"hits,omitempty"`
	Misses    uint64 `cbor:"misses,omitempty"`
	Evictions uint64 `cbor:"evictions,omitempty"`
}
