// Package txn defines the messages of transactions, and the pending entries that
// owners store for them. It keeps no state. The client's side is in requester, the
// owner's in peer, and docs/architecture.md says why the protocol is right.
package txn

import (
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// ID names one attempt at a transaction. It is also the key of the transaction's
// decision, so its hash says which member decides.
type ID [12]byte

// Phase says what a request asks of an owner.
type Phase uint8

// The phases. An owner takes the steps of a request from the first on, for as long as
// they are in its span and fit in a message. The reply says how far it came.
const (
	// Read reads keys and checks conditions, and locks nothing.
	Read Phase = iota
	// Commit carries out a whole transaction in one write, or is Declined.
	Commit
	// Begin stores the decision as open, and goes on as Prepare does.
	Begin
	// Prepare checks the conditions, and stores an intent for each key.
	Prepare
	// Decide commits the transaction if it is still open, and goes on as Apply does.
	// Its steps name every key of the transaction.
	Decide
	// Apply replaces the transaction's intents by their writes.
	Apply
	// Discard removes the transaction's intents.
	Discard
	// Inquire asks for the decision. It aborts a transaction whose client has fallen silent.
	Inquire
	// KeepAlive tells the deciding member that the client is still at work.
	KeepAlive
	// Forget removes the decision. A transaction that has none counts as aborted.
	Forget
)

var phaseNames = [...]string{"read", "commit", "begin", "prepare", "decide", "apply", "discard", "inquire", "keep-alive", "forget"}

func (p Phase) String() string {
	if int(p) < len(phaseNames) {
		return phaseNames[p]
	}
	return "unknown"
}

// HasReceipt reports whether a repeat of the request must not be carried out again.
func (p Phase) HasReceipt() bool { return p >= Commit && p <= Decide }

// Commits reports whether the request makes the transaction take effect.
func (p Phase) Commits() bool { return p == Commit || p == Decide }

// ToDecider reports whether the request goes to the owner of the transaction's id,
// rather than to the owner of its first key.
func (p Phase) ToDecider() bool { return p == Begin || p == Decide || p >= Inquire }

// Verb says what a step does with its key, if its condition holds.
type Verb uint8

// The verbs.
const (
	// Check does nothing more.
	Check Verb = iota
	Get
	Put
	Delete
)

// Writes reports whether the verb may change the record.
func (v Verb) Writes() bool { return v >= Put }

// Step is a transaction's business with one key. The rest of its fields mean what
// they do in a protocol.Write.
type Step struct {
	_         struct{} `cbor:",toarray"`
	Table     ring.TableID
	Key       []byte
	Verb      Verb
	Value     []byte
	TTL       protocol.Millis
	Expect    protocol.Expectation
	IfVersion protocol.Version
	Action    protocol.Action
	Column    int
	By        int64
}

// Named returns a step that only names the key.
func (s *Step) Named() Step { return Step{Table: s.Table, Key: s.Key} }

// AsWrite returns the step as a write of one entry, which it appends to dst. A step
// that writes nothing has a delete for its entry.
func (s *Step) AsWrite(dst protocol.Entries) protocol.Write {
	e := protocol.Entry{Kind: protocol.EntryDelete, Table: s.Table, Key: s.Key}
	if s.Verb == Put {
		e.Kind, e.Value, e.Deadline = protocol.EntryPut, s.Value, s.TTL
	}
	terms := protocol.Terms{IfVersion: s.IfVersion, Action: s.Action, Column: s.Column, By: s.By}
	return protocol.Write{Expect: s.Expect, Terms: terms, Entries: dst.Append(e)}
}

// Request is the body of transact. It goes straight to a primary, and counts only in its epoch.
type Request struct {
	_       struct{} `cbor:",toarray"`
	DHT     ring.DHTID
	Epoch   ring.Epoch
	Phase   Phase
	ID      ID
	Session protocol.Session
	Seq     uint64
	Floor   uint64
	// Age is how long ago the transaction started. The oldest gets a key first.
	Age protocol.Millis
	// Resent is as in protocol.Write.
	Resent protocol.Millis
	// NoWait makes a Prepare be Declined rather than wait for a key. A client that locks
	// keys out of order must not wait, or two clients could wait for each other.
	NoWait bool
	Steps  []Step
}

// WriteID identifies the request across its retries.
func (r *Request) WriteID() protocol.WriteID {
	return protocol.WriteID{Session: r.Session, Seq: r.Seq, Floor: r.Floor}
}

// RoutingKey is the key whose owner takes the request.
func (r *Request) RoutingKey() []byte {
	if r.Phase.ToDecider() {
		return r.ID[:]
	}
	return r.Steps[0].Key
}

// Validate rejects a request that no view would make right.
func (r *Request) Validate() *protocol.Failure {
	if r.Phase > Forget || len(r.Steps) == 0 && !r.Phase.ToDecider() || len(r.Steps) > protocol.MaxTxnKeys ||
		r.Phase == Commit && len(r.Steps) > MaxCommitSteps {
		return protocol.Failf(protocol.BadRequest, "the transaction has an unknown phase, no steps or too many")
	}
	for i := range r.Steps {
		switch s := &r.Steps[i]; {
		case len(s.Key) > protocol.MaxKeyBytes:
			return protocol.KeyTooLarge(len(s.Key))
		case len(s.Value) > protocol.MaxValueBytes:
			return protocol.RecordTooLarge(string(s.Key), len(s.Value))
		case s.Verb > Delete || s.Verb.Writes() && r.Phase == Read || s.TTL < 0 || s.TTL > protocol.MillisUp(protocol.MaxTTL) || s.Column < 0:
			return protocol.Failf(protocol.BadRequest, "step %d of the transaction is malformed", i+1)
		}
	}
	return nil
}

// MaxCommitSteps is the most steps of a Commit. Its receipt has one bit for each, to
// say whether the key had a record.
const MaxCommitSteps = 64

// MessageBytes is the size beyond which a request or a reply takes no further step.
const MessageBytes = 512 << 10

// Status says what came of a request.
type Status uint8

// The statuses.
const (
	// Done means that the first Reply.Steps steps were carried out. There may be none.
	Done Status = iota
	// Conflict means that the condition of the step after those does not hold. The
	// request changed nothing, and the one result is that step's.
	Conflict
	// Declined means that the request changed nothing. After a Commit, the keys must be
	// prepared one by one.
	Declined
	// Open, Committed and Aborted are decisions.
	Open
	Committed
	Aborted
)

// Reply is the value of the protocol.Answer to a request.
type Reply struct {
	_      struct{} `cbor:",toarray"`
	Status Status
	Steps  int
	// Results has one for each step of a Read, Commit, Begin or Prepare.
	Results []Result
}

// Result is what a step found, and what it leaves.
type Result struct {
	_     struct{} `cbor:",toarray"`
	Found bool
	// Version is that of the record as the step leaves it. A Commit gives it only for puts.
	Version protocol.Version
	// Value and TTL are those that a Get found.
	Value []byte
	TTL   protocol.Millis
	// Sum is the result of an increment.
	Sum int64
	// Absence is given by a Read that finds no record. It differs from the last if the
	// key may have had a record in between.
	Absence uint64
}
