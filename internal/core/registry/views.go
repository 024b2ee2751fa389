package registry

import (
	"slices"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// views holds what the registry has decided: the committed view, the epochs that
// are used up, and the DHTs that have ended.
type views struct {
	*node
	// changed is called after every change of the view, with the one before.
	changed func(old *ring.View)

	// current is nil while there is no DHT.
	current *ring.View
	setAt   transport.Time
	// reply caches the encoded answer to get-view.
	reply []byte
	// issued is the highest epoch that has been handed out.
	issued ring.Epoch
	// retired are the latest DHTs that were deleted, and givenUp those that ended
	// because no member answered.
	retired, givenUp []ring.DHTID
	// unsaved is set when something that Registry.Unsaved returns has changed.
	unsaved bool
}

// set replaces the view, and nothing else does. With nil, there is no DHT.
func (vs *views) set(view *ring.View) {
	old := vs.current
	vs.current, vs.reply, vs.setAt, vs.unsaved = view, nil, vs.now(), true
	vs.changed(old)
}

func (vs *views) ref() protocol.Ref { return protocol.RefOf(vs.current) }

// isMember reports whether the committed view has this user.
func (vs *views) isMember(u *user) bool {
	_, member := vs.current.Find(u.Life)
	return member
}

func (vs *views) sendTo(to transport.Caller) {
	if vs.reply == nil {
		vs.reply = protocol.Encode(protocol.ViewReply{View: vs.current})
	}
	vs.ep.Reply(to, vs.reply)
}

// issueEpoch hands out an epoch that has never been used.
func (vs *views) issueEpoch() ring.Epoch {
	vs.skipEpochs(vs.issued + 1)
	return vs.issued
}

// skipEpochs counts every epoch up to this one as used.
func (vs *views) skipEpochs(upTo ring.Epoch) {
	if upTo > vs.issued {
		vs.issued, vs.unsaved = upTo, true
	}
}

// retire notes that a DHT was deleted, which makes its holders erase it.
func (vs *views) retire(dht ring.DHTID) { vs.retired, vs.unsaved = remember(vs.retired, dht), true }

// giveUp notes that a DHT has ended without being deleted, which makes its holders keep it aside.
func (vs *views) giveUp(dht ring.DHTID) { vs.givenUp, vs.unsaved = remember(vs.givenUp, dht), true }

// giveUpCurrent ends the DHT without erasing it.
func (vs *views) giveUpCurrent() {
	vs.giveUp(vs.current.DHT)
	vs.set(nil)
}

func (vs *views) hasEnded(dht ring.DHTID) bool {
	return slices.Contains(vs.retired, dht) || slices.Contains(vs.givenUp, dht)
}

// latestRetired is what peers remember for a server that restarts with no state.
func (vs *views) latestRetired() (ended protocol.Ended) {
	copy(ended[:], vs.retired[max(0, len(vs.retired)-len(ended)):])
	return ended
}

// saveAgain has the driver store the state before it sends anything more.
func (vs *views) saveAgain() { vs.unsaved = true }

func (vs *views) markSaved() { vs.unsaved = false }

func (vs *views) restore(s saved) {
	vs.set(s.View)
	vs.issued, vs.retired, vs.givenUp, vs.unsaved = s.Issued, s.Retired, s.GivenUp, false
}
