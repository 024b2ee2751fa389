package registry

import (
	"slices"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// members says which members of the current view can be counted on, and which of their copies.
// What it has been told holds for that view alone.
type members struct {
	*node
	views *views
	users *users

	// impostors and separated answer the registry, but must go all the same. An impostor
	// does not hold the view's records. A separated member cannot reach another member.
	impostors, separated []ring.Life
	// lacking are the copies that are known to miss acknowledged writes.
	lacking []protocol.Holding
	// cutoffs are those that the next view needs, as of the latest survey.
	cutoffs []ring.Cutoff
}

func (ms *members) viewChanged() {
	ms.impostors, ms.separated, ms.lacking, ms.cutoffs = nil, nil, nil, nil
}

func (ms *members) markImpostor(u *user)  { ms.impostors = append(ms.impostors, u.Life) }
func (ms *members) markSeparated(u *user) { ms.separated = append(ms.separated, u.Life) }
func (ms *members) clearSeparated()       { ms.separated = nil }

func (ms *members) markLacking(copies []protocol.Holding) { ms.lacking = append(ms.lacking, copies...) }

func (ms *members) setCutoffs(cutoffs []ring.Cutoff) { ms.cutoffs = cutoffs }

func (ms *members) isLacking(h protocol.Holding) bool { return slices.Contains(ms.lacking, h) }

// isExpelled reports whether a member must go although it may be alive.
func (ms *members) isExpelled(life ring.Life) bool {
	return slices.Contains(ms.impostors, life) || slices.Contains(ms.separated, life)
}

// isGone reports whether the next view will be without a member.
func (ms *members) isGone(m ring.Member) bool {
	u := ms.users.of(m)
	return u == nil || u.dead || ms.isExpelled(m.Life)
}

func (ms *members) isPresent(m ring.Member) bool { return !ms.isGone(m) }

// has reports whether a user is a member that is present.
func (ms *members) has(u *user) bool {
	view := ms.views.current
	id, member := view.Find(u.Life)
	return member && ms.isPresent(view.Members[id])
}

// some reports whether something is true of at least one member.
func (ms *members) some(is func(ring.Member) bool) bool {
	return slices.ContainsFunc(ms.views.current.Members, is)
}

func (ms *members) allGone() bool { return !ms.some(ms.isPresent) }

// extinct reports whether every member is known to be dead, rather than silent:
// another process has registered at its address.
func (ms *members) extinct() bool {
	return !ms.some(func(m ring.Member) bool { return ms.users.byAddr[m.Addr] == nil || ms.users.of(m) != nil })
}

// steady reports whether every member serves the view, so that no repair is due.
func (ms *members) steady() bool {
	return !ms.some(func(m ring.Member) bool {
		return ms.isGone(m) || !ms.users.of(m).hasReported() || ms.needsNewEpoch(m)
	})
}

// needsNewEpoch reports whether a member that is present cannot serve the view as it is.
// It has restarted from disk or at another address, or says that it is not in the view.
func (ms *members) needsNewEpoch(m ring.Member) bool {
	u, view := ms.users.of(m), ms.views.ref()
	h := u.report
	disowns := h.Promised >= view.Epoch && h.Pending.DHT == 0 && (h.View != view || h.Evicted) && u.reportedAt > ms.views.setAt+ms.timing.FailAfter/2
	return u.Addr != m.Addr || (h.Cold || h.Spent) && h.View == view || disowns
}

// mustWaitFor reports whether no change may begin yet, for a member's sake. A member of
// an older release would damage the change, and is not to be evicted for that. A member
// at a new address may be a copy, whose original gets the time to speak.
func (ms *members) mustWaitFor(m ring.Member) bool {
	u := ms.users.of(m)
	return ms.users.isOutdated(m.Life) || u != nil && !u.dead && (u.level == 0 || u.Addr != m.Addr && ms.now() < ms.started+ms.timing.FailAfter)
}

// countFailed counts the members that have died or restarted.
func (ms *members) countFailed() (count int) {
	for _, m := range ms.views.current.Members {
		if u := ms.users.of(m); u == nil || u.dead || u.report.Cold || slices.Contains(ms.impostors, m.Life) {
			count++
		}
	}
	return count
}

// goodHolders are the holders of a span that have all that was acknowledged, dead or alive.
func (ms *members) goodHolders(span int) (holders []ring.Member) {
	view := ms.views.current
	for _, id := range view.Placement(span).Holders {
		if !ms.isLacking(protocol.Holding{Holder: id, Owner: ring.ID(span)}) {
			holders = append(holders, view.Members[id])
		}
	}
	return holders
}

// reliance is how far some records depend on a member.
type reliance uint8

const (
	oneOfSeveral reliance = iota
	// lastSureCopy: the other holders have restarted, perhaps from an old folder, which
	// only a survey beside this member would show.
	lastSureCopy
	lastCopy
)

func (ms *members) relianceOn(u *user) reliance {
	most := oneOfSeveral
	self := func(m ring.Member) bool { return m.Life == u.Life }
	sure := func(m ring.Member) bool { return !self(m) && !ms.users.of(m).report.Cold }
	for span := range ms.views.current.SpanCount() {
		living := slices.DeleteFunc(ms.goodHolders(span), ms.isGone)
		switch {
		case !slices.ContainsFunc(living, self):
		case len(living) == 1:
			return lastCopy
		case !u.report.Cold && !slices.ContainsFunc(living, sure):
			most = lastSureCopy
		}
	}
	return most
}
