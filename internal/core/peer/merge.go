package peer

import "github.com/ringdht/ringdht/internal/core/transport"

// merger joins the store's pieces again where no span ends any more. Every move cuts
// some, and each piece costs a little memory and time for as long as it exists.
type merger struct {
	*env
	membership *membership
	learner    *learner
	teacher    *teacher

	// mergedFor is the share for which nothing is left to merge.
	mergedFor *share
}

// advance does a slice of merging. It waits while a move or a change is under way,
// because those count on the cuts that were made for them.
func (mg *merger) advance() transport.Time {
	share := mg.membership.activeShare()
	if mg.membership.pending() != nil || mg.learner.hasOrder() || mg.teacher.hasFeeds() {
		mg.mergedFor = nil
		return transport.Never
	}
	if share == nil || share == mg.mergedFor {
		return transport.Never
	}
	done := mg.membership.store().Merge(share.held().bound, cutRecords)
	if done {
		mg.mergedFor = share
		return transport.Never
	}
	return mg.now()
}
