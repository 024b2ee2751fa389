package protocol

import (
	"net/netip"
	"time"

	"github.com/google/uuid"

	"github.com/ringdht/ringdht/pkg/ring"
)

// MainTable is the table that setup-dht loads.
const MainTable = "main"

// State is what the registry calls a peer.
type State string

// The specification's three states.
const (
	Free   State = "Free"
	Leader State = "Leader"
	InDHT  State = "InDHT"
)

// Phase says whether there is a DHT, and whether it is changing.
type Phase string

// The phases.
const (
	PhaseNone  Phase = "none"
	PhaseBusy  Phase = "busy"
	PhaseReady Phase = "ready"
)

// CheckName rejects what the specification does not allow as a peer's name.
func CheckName(name ring.Name) error {
	ok := name != "" && len(name) <= MaxNameLength
	for _, c := range []byte(name) {
		ok = ok && 'a' <= c|0x20 && c|0x20 <= 'z'
	}
	if !ok {
		return Failf(BadRequest, "a name is 1 to %d letters from A to Z, such as alice; not %q", MaxNameLength, name)
	}
	return nil
}

// Credentials open every command that acts for a registered peer.
type Credentials struct {
	Name  ring.Name `cbor:"name"`
	Token uuid.UUID `cbor:"token"`
}

// Timing is the failure detector's settings, which peers learn from the server.
type Timing struct {
	// PingInterval trades traffic for how evenly silence is noticed.
	PingInterval time.Duration `cbor:"ping_interval"`
	// FailAfter trades the speed of a repair for patience with a slow peer.
	FailAfter time.Duration `cbor:"fail_after"`
}

// DefaultTiming returns the settings of a server that was given none.
func DefaultTiming() Timing {
	return Timing{PingInterval: 250 * time.Millisecond, FailAfter: 2 * time.Second}
}

// Validate rejects settings under which healthy peers would look dead.
func (t Timing) Validate() error {
	if t.PingInterval < time.Millisecond || t.FailAfter < 3*t.PingInterval {
		return Failf(BadRequest, "the ping interval (%s) must be at least 1ms, and fail-after (%s) at least three times as long",
			t.PingInterval, t.FailAfter)
	}
	return nil
}

// HelloInterval is how often a registered peer reports to the server.
func (t Timing) HelloInterval() time.Duration { return min(t.FailAfter/4, 500*time.Millisecond) }

// Register is the body of register. Its reply is Registered.
type Register struct {
	Name ring.Name      `cbor:"name"`
	Addr netip.AddrPort `cbor:"addr"`
	Life ring.Life      `cbor:"life"`
	// Unattended is a peer that nobody types at. It may have a host's name, and is
	// let in while the DHT changes.
	Unattended bool       `cbor:"unattended,omitempty"`
	Level      ring.Level `cbor:"level,omitempty"`
}

// Registered gives a new peer its secret token.
type Registered struct {
	Token  uuid.UUID  `cbor:"token"`
	Timing Timing     `cbor:"timing"`
	Level  ring.Level `cbor:"level,omitempty"`
}

// Setup is the body of setup-dht. Its reply, like those of join-dht, leave-dht
// and teardown-dht, is Granted.
type Setup struct {
	Credentials
	N       int          `cbor:"n"`
	Overlay ring.Overlay `cbor:"overlay"`
	Backups int          `cbor:"backups"`
	Table   ring.Table   `cbor:"table"`
	// Empty asks for a DHT with no table.
	Empty bool `cbor:"empty,omitempty"`
	// Records is how many the leader will store. The set-up is undone if the members hold fewer.
	Records int `cbor:"records,omitempty"`
}

// Join is the body of join-dht.
type Join struct {
	Credentials
	// Remnant is the view from which the peer was evicted, if it still has the records.
	Remnant Ref `cbor:"remnant"`
}

// Granted tells an initiator to carry out its change.
type Granted struct {
	Epoch ring.Epoch `cbor:"epoch"`
	// Members are the next view's tuples, the leader's first.
	Members []ring.Member `cbor:"members"`
	// Behind is passed on in rebuild-dht.
	Behind []Holding `cbor:"behind,omitempty"`
}

// Complete is the body of dht-complete, dht-rebuilt and teardown-complete.
type Complete struct {
	Credentials
	// Epoch names the change. It is zero in a command typed by hand.
	Epoch     ring.Epoch `cbor:"epoch"`
	NewLeader ring.Name  `cbor:"new_leader,omitempty"`
}

// Sealed answers seal.
type Sealed struct {
	// Tally is given in a change whose records are stored by the specified messages.
	Tally *Tally `cbor:"tally,omitempty"`
}

// Tally counts the records that a participant owns Before a change, and those that it
// owns and backs up after it.
type Tally struct {
	Before  int `cbor:"before"`
	Records int `cbor:"records"`
	Backups int `cbor:"backups"`
}

// Entrance is the reply to query-dht: where to start, and no more of the view
// than it takes to show the answer.
type Entrance struct {
	Ref
	Peer    ring.Member  `cbor:"peer"`
	Overlay ring.Overlay `cbor:"overlay"`
	Table   *ring.Table  `cbor:"table"`
}

// Hello is a peer's regular report. It holds enough for a server that has lost
// its state to rebuild it. Its reply is Standing.
type Hello struct {
	Credentials
	Life ring.Life `cbor:"life"`
	// Zone labels the peers that may fail together. Empty means the peer's IP address.
	Zone string `cbor:"zone,omitempty"`
	// View is the view that the peer is in, or was evicted from.
	View Ref `cbor:"view"`
	// Pending is the change that it has prepared for, if any.
	Pending Ref `cbor:"pending"`
	// Sealed means that the pending change may have been committed.
	Sealed bool `cbor:"sealed,omitempty"`
	// Promised is the highest epoch that it has heard of.
	Promised ring.Epoch `cbor:"promised"`
	// Known is the DHT that the server last said there was.
	Known ring.DHTID `cbor:"known"`
	// Cold is the peer's state "restarted": it has started from its folder, and needs a
	// new epoch to serve again.
	Cold bool `cbor:"cold,omitempty"`
	// Spent means that it will soon have used up the versions of its epoch.
	Spent bool `cbor:"spent,omitempty"`
	// Evicted means that the ring has gone on without it, and that it still has its records of View.
	Evicted bool `cbor:"evicted,omitempty"`
	// Deaf means that its last hellos went unanswered.
	Deaf bool `cbor:"deaf,omitempty"`
	// Adrift means that it has been out of touch: it heard from nobody for long enough
	// to have been evicted, and no server has answered a hello since.
	Adrift bool `cbor:"adrift,omitempty"`
	// Progress grows while it works on a change or a move.
	Progress uint64 `cbor:"progress"`
	Records  int    `cbor:"records"`
	Backups  int    `cbor:"backups"`
	// Short counts its records that have fewer holders than they should.
	Short int `cbor:"short,omitempty"`
	// Fed of ToFeed records have been sent to its learners.
	Fed    int `cbor:"fed,omitempty"`
	ToFeed int `cbor:"to_feed,omitempty"`
	// Aside counts the given-up records that it keeps.
	Aside int `cbor:"aside,omitempty"`
	// AsideIsNewer means that some of those are later than the DHT's; see ring.Cutoff.
	AsideIsNewer bool `cbor:"aside_is_newer,omitempty"`
	// MemoryUse is the percentage of its --max-memory that it cannot give to new records.
	MemoryUse uint8 `cbor:"memory_use,omitempty"`
	// RefusedWrites means that it has answered a write with FULL in the last minute.
	RefusedWrites bool `cbor:"refused_writes,omitempty"`
	// DiskUse is the percentage of its disk's capacity that its records take, where the
	// capacity leaves room to compact. It is 0 without a folder, and 100 while writes are refused.
	DiskUse uint8 `cbor:"disk_use,omitempty"`
	// Scanned are the replaced tables of which it has served a page lately, if any.
	// It is a pointer so that hellos can be compared.
	Scanned *[]ring.TableID `cbor:"scanned,omitempty"`
	// Stalled is a backup that answers its pings, but takes no writes.
	Stalled ring.Name `cbor:"stalled,omitempty"`
	// Ended lists deleted DHTs, so that a server that lost its state does not revive them.
	Ended Ended      `cbor:"ended,omitzero"`
	Level ring.Level `cbor:"level,omitempty"`
}

// Standing answers hello. It tells a peer enough to work out every outcome that it missed.
type Standing struct {
	// View is the committed view; zero if there is no DHT.
	View Ref `cbor:"view"`
	// Term is that of the server which answers.
	Term Term `cbor:"term,omitempty"`
	// Issued is the highest epoch handed out, and Changing the one in progress.
	Issued   ring.Epoch `cbor:"issued"`
	Changing Ref        `cbor:"changing"`
	// Retired is the DHT in the peer's hello, if that no longer exists.
	Retired ring.DHTID `cbor:"retired,omitempty"`
	// GivenUp is that DHT instead, if it ended because no member answered.
	GivenUp ring.DHTID `cbor:"given_up,omitempty"`
	Ended   Ended      `cbor:"ended,omitzero"`
	// Moving means that the peer's latest learn or teach still stands.
	Moving bool `cbor:"moving,omitempty"`
	// Progress grows while a change or a move gets on, at any peer.
	Progress uint64     `cbor:"progress,omitempty"`
	Level    ring.Level `cbor:"level,omitempty"`
	// Wanted is an epoch whose lost records this peer held.
	Wanted ring.Epoch `cbor:"wanted,omitempty"`
	// Recovering means that the server does not know the outcomes yet.
	Recovering bool `cbor:"recovering,omitempty"`
	// Watched asks for trace events.
	Watched bool   `cbor:"watched,omitempty"`
	Timing  Timing `cbor:"timing"`
}

// Suspect reports a successor that has stopped answering pings.
type Suspect struct {
	Credentials
	View Ref       `cbor:"view"`
	Peer ring.Name `cbor:"peer"`
}

// Abandon asks the server to undo the change in progress.
type Abandon struct {
	Credentials
	Epoch ring.Epoch `cbor:"epoch"`
	Cause Failure    `cbor:"cause"`
	// Peer is the participant that the sender could not reach, if that is the cause.
	Peer ring.Name `cbor:"peer,omitempty"`
}

// ViewReply answers get-view, whose body is the Ref that the asker holds, and
// also accept-loss and the requests that change tables.
type ViewReply struct {
	// View is nil if the asker has it already.
	View *ring.View `cbor:"view"`
	// Down means that none of its members answers.
	Down bool `cbor:"down,omitempty"`
}

// Named is the body of drop-table and evict.
type Named struct {
	Name string `cbor:"name"`
	// DHT and Table, unless zero, say which table of that name is to be dropped, so
	// that a late or repeated request drops no newer one.
	DHT   ring.DHTID   `cbor:"dht,omitempty"`
	Table ring.TableID `cbor:"table,omitempty"`
}

// PeerInfo is one registered peer, or a member that has died.
type PeerInfo struct {
	Name  ring.Name      `cbor:"name"`
	Addr  netip.AddrPort `cbor:"addr"`
	State State          `cbor:"state"`
	// Silent means that the server has stopped hearing from it.
	Silent bool `cbor:"silent,omitempty"`
	// Records and Backups are as of its last hello.
	Records int `cbor:"records,omitempty"`
	Backups int `cbor:"backups,omitempty"`
	// Aside counts the given-up records that it keeps.
	Aside int    `cbor:"aside,omitempty"`
	Zone  string `cbor:"zone,omitempty"`
	// MemoryUse and DiskUse are as in Hello.
	MemoryUse uint8 `cbor:"memory_use,omitempty"`
	DiskUse   uint8 `cbor:"disk_use,omitempty"`
}

// PeerList answers list-peers.
type PeerList struct {
	Phase Phase      `cbor:"phase"`
	View  *ring.View `cbor:"view"`
	Peers []PeerInfo `cbor:"peers"`
	// Servers is empty unless the servers elect one of themselves.
	Servers []ServerInfo `cbor:"servers,omitempty"`
	// Change describes the change in progress.
	Change string `cbor:"change,omitempty"`
	// Problems are things that need an operator, each with its remedy.
	Problems []string `cbor:"problems,omitempty"`
	// Awaited are those of the problems that come from silent peers.
	Awaited []Awaited `cbor:"awaited,omitempty"`
	// Notes are worth knowing, and need nobody.
	Notes  []string `cbor:"notes,omitempty"`
	Moving *Moving  `cbor:"moving,omitempty"`
	// Settled means that nothing is moving, every record has all of its copies, and no peer is trying to get in.
	Settled bool `cbor:"settled,omitempty"`
	// Short counts the records that lack a copy.
	Short int `cbor:"short,omitempty"`
}
