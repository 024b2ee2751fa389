package chaos

import (
	"math"
	"strconv"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	never = time.Duration(math.MaxInt64)
	// maxDrift is the most thousandths that a clock gains or loses. Two such clocks
	// differ by the tenth that leases allow for.
	maxDrift = 50
	// rounding is what a deadline may be late by, for being in milliseconds.
	rounding = 3 * time.Millisecond
	// handOvers is what it may be late by once the view has changed, for its time on the way.
	handOvers = 20 * time.Second
)

// operation is one request's part in the history of one key.
type operation struct {
	sim.Request
	// ifValue is the value that Expect names.
	ifValue string
	answer  sim.Answer
	// returned is never for a write that may take effect at any later time.
	called, returned time.Duration
	// blind means that the answer says nothing of what this key held before.
	blind bool
	// evictable means that the key is in a cache.
	evictable bool
}

func (op *operation) inDoubt() bool { return op.returned == never }

// record is the state of one key, as the docs describe it.
type record struct {
	exists bool
	value  string
	// version is zero until somebody has been told it. Highest is that of all time.
	version, highest protocol.Version
	deadline
}

// deadline is when a record may go, and when it must have gone. Zero is no deadline.
type deadline struct {
	earliest, latest time.Duration
	// epoch is that in which it was set.
	epoch ring.Epoch
}

func (op *operation) deadline() deadline {
	if op.TTL == 0 {
		return deadline{}
	}
	d := deadline{earliest: op.called + op.TTL*1000/(1000+maxDrift), latest: never, epoch: op.answer.Version.Epoch()}
	if !op.inDoubt() {
		d.latest = op.returned + (op.TTL+rounding)*1000/(1000-maxDrift)
	}
	return d
}

func (r record) mayBeGone(op *operation) bool {
	return op.evictable || r.earliest != 0 && op.returned >= r.earliest
}

func (r record) mustBeGone(op *operation) bool {
	late := op.called - r.latest
	return r.earliest != 0 && !op.inDoubt() && late > 0 && (op.answer.Epoch == r.epoch || late > handOvers)
}

func (r record) without() record { return record{highest: r.highest} }

// shows checks the version that an answer gives for a record that it leaves as it is.
func (r record) shows(op *operation) (record, bool) {
	switch told := op.answer.Version; {
	case op.inDoubt():
		return r, true
	case r.exists && r.version == 0:
		ok := told > r.highest
		r.version, r.highest = told, told
		return r, ok
	default:
		return r, told == r.version
	}
}

func (r record) meets(op *operation) bool {
	switch {
	case op.Terms.IfVersion != 0:
		return op.Terms.IfVersion == r.version
	case op.Expect == protocol.ExpectAnything:
		return true
	case op.Expect == protocol.ExpectAbsent:
		return !r.exists
	}
	return r.exists && (op.Expect == protocol.ExpectPresent || op.ifValue == r.value)
}

// apply returns the record after an operation, and whether the answer fits.
func (r record) apply(op *operation) (record, bool) {
	a, known := op.answer, !op.inDoubt() && !op.blind
	switch met := r.meets(op); {
	case known && (a.Conflict == met || met && a.Found != r.exists):
		return r, false
	case op.Write == 0:
		next, ok := r.shows(op)
		return next, ok && a.Value == r.value
	case !met, op.Terms.Action == protocol.ActionExpire && !r.exists:
		return r.shows(op)
	case op.Write == protocol.EntryDelete:
		return r.without(), true
	}
	next := record{exists: true, value: op.Value, highest: r.highest, deadline: op.deadline()}
	switch op.Terms.Action {
	case protocol.ActionExpire:
		next.value = r.value
	case protocol.ActionIncr:
		sum, err := strconv.ParseInt(r.value, 10, 64)
		if err != nil && r.value != "" {
			return r, op.inDoubt()
		}
		if sum += op.Terms.By; known && sum != a.Sum {
			return r, false
		}
		next.value = strconv.FormatInt(sum, 10)
		fallthrough
	case protocol.ActionKeepTTL:
		if r.exists {
			next.deadline = r.deadline
		}
	}
	return next.shows(op)
}

// model is that of one key. A record may expire just before any operation.
var model = (&porcupine.NondeterministicModel{
	Init: func() []any { return []any{record{}} },
	Step: func(state, input, _ any) (states []any) {
		r, op := state.(record), input.(*operation)
		if next, ok := r.apply(op); ok && !r.mustBeGone(op) {
			states = append(states, next)
		}
		if next, ok := r.without().apply(op); ok && r.mayBeGone(op) {
			states = append(states, next)
		}
		return states
	},
}).ToModel()
