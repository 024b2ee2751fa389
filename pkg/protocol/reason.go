package protocol

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
)

// Reason says why a request failed. It is an error, so errors.Is matches a
// Failure against it.
type Reason string

// The reasons that users see.
const (
	BadRequest    Reason = "BAD_REQUEST"
	BadData       Reason = "BAD_DATA"
	NameTaken     Reason = "NAME_TAKEN"
	AddressTaken  Reason = "ADDRESS_TAKEN"
	NotRegistered Reason = "NOT_REGISTERED"
	NotYou        Reason = "NOT_YOU"
	NotFree       Reason = "NOT_FREE"
	NotMember     Reason = "NOT_MEMBER"
	NotLeader     Reason = "NOT_LEADER"
	TooFewPeers   Reason = "TOO_FEW_PEERS"
	DHTExists     Reason = "DHT_EXISTS"
	NoDHT         Reason = "NO_DHT"
	Busy          Reason = "BUSY"
	NotFound      Reason = "NOT_FOUND"
	TooLarge      Reason = "TOO_LARGE"
	Full          Reason = "FULL"
	Unavailable   Reason = "UNAVAILABLE"
	Timeout       Reason = "TIMEOUT"
	BadSecret     Reason = "BAD_SECRET"
	// Unmet means that a write's condition does not hold, and nothing changed.
	Unmet Reason = "CONFLICT"
)

// The reasons that askers handle by themselves.
const (
	// Stale refuses a message sent under another view.
	Stale Reason = "STALE"
	// Outdated refuses a request that no view would make right: its table is
	// gone, or its entries no longer have one owner. It has to be made anew.
	Outdated Reason = "OUTDATED"
	// Standby is the answer of a server that is not the active one.
	Standby Reason = "STANDBY"
)

func (r Reason) Error() string { return string(r) }

// Detail tells apart the failures of one reason. It is an error, so errors.Is matches
// a Failure against it.
type Detail string

// NoTable is the detail of a NotFound whose table is missing.
const NoTable Detail = "there is no such table"

func (d Detail) Error() string { return string(d) }

// Failure is a reason with a sentence for the user, and the body of a failed reply.
type Failure struct {
	Reason  Reason `cbor:"reason"`
	Message string `cbor:"message"`
	// Active is the address of the active server, in a STANDBY from a server that knows it.
	Active netip.AddrPort `cbor:"active,omitzero"`
	// Detail is set by the client, and is not sent.
	Detail Detail `cbor:"-"`
	// Advised is Message with the dhtctl commands that may help, where the client has
	// left those out. It is not sent.
	Advised string `cbor:"-"`
}

// Failf makes a Failure.
func Failf(reason Reason, format string, args ...any) *Failure {
	return &Failure{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

func (f *Failure) Error() string { return string(f.Reason) + ": " + f.Message }

// Unwrap returns the reason.
func (f *Failure) Unwrap() error { return f.Reason }

// Is matches the detail.
func (f *Failure) Is(target error) bool { return f.Detail != "" && target == error(f.Detail) }

// AsFailure finds the Failure in err. An expired context is a TIMEOUT, and any
// other error gets the fallback reason.
func AsFailure(err error, fallback Reason) *Failure {
	var failure *Failure
	switch {
	case errors.As(err, &failure):
		return failure
	case errors.Is(err, context.DeadlineExceeded):
		return Failf(Timeout, "the time ran out")
	case errors.Is(err, context.Canceled):
		return Failf(Timeout, "interrupted")
	}
	errors.As(err, &fallback)
	return &Failure{Reason: fallback, Message: err.Error()}
}
