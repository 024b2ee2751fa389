package requester

import "github.com/ringdht/ringdht/pkg/protocol"

// RequestClass is a kind of request, as far as its failures differ in what they mean.
type RequestClass uint8

// The classes.
const (
	// AskOwner is a query or a write.
	AskOwner RequestClass = iota
	// AskServer is a request that the server answers by itself.
	AskServer
	// AskEntry is the specification's query, whose next try gets another entry peer.
	AskEntry
	// AskMember is a read from one member, whose next try gets a fresh view.
	AskMember
	// ChangeView is a set-up, join, leave or teardown. Nothing remains of one that failed.
	ChangeView
)

// Retries reports whether a request that failed is worth another try. This is the
// one place that says so; for how long to try is the caller's choice.
func (rq *Requester) Retries(class RequestClass, failure *protocol.Failure) bool {
	toServer := class == AskServer || class == ChangeView
	switch failure.Reason {
	case protocol.Busy, protocol.Stale:
		return true
	case protocol.Standby:
		return toServer
	case protocol.Timeout: // only if somebody else may answer next time
		return class == AskEntry || class == AskMember || toServer && rq.Servers.Several()
	case protocol.Unavailable:
		return class == AskMember || class == ChangeView
	case protocol.Outdated:
		return class == AskEntry
	}
	return false
}

// Transient is Retries for a request to the server.
func (rq *Requester) Transient(failure *protocol.Failure) bool { return rq.Retries(AskServer, failure) }
