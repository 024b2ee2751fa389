package requester

import "github.com/ringdht/ringdht/pkg/protocol"

// Errand is a kind of request, as far as its failures differ in what they mean.
type Errand uint8

// The errands.
const (
	// AskOwner is a query or a write.
	AskOwner Errand = iota
	// AskServer is a request that the server answers by itself.
	AskServer
	// AskEntry is the specification's query, whose next try gets another entry peer.
	AskEntry
	// AskMember is a read from one member, whose next try gets a fresh view.
	AskMember
	// ChangeView is a set-up, join, leave or teardown. Nothing remains of one that failed.
	ChangeView
)

// Retries reports whether an errand that failed is worth another try. This is the
// one place that says so; for how long to try is the caller's choice.
func (a *Requester) Retries(errand Errand, failure *protocol.Failure) bool {
	toServer := errand == AskServer || errand == ChangeView
	switch failure.Reason {
	case protocol.Busy, protocol.Stale:
		return true
	case protocol.Standby:
		return toServer
	case protocol.Timeout: // only if somebody else may answer next time
		return errand == AskEntry || errand == AskMember || toServer && a.Servers.Several()
	case protocol.Unavailable:
		return errand == AskMember || errand == ChangeView
	case protocol.Outdated:
		return errand == AskEntry
	}
	return false
}

// Transient is Retries for a request to the server.
func (a *Requester) Transient(failure *protocol.Failure) bool { return a.Retries(AskServer, failure) }
