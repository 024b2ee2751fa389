package protocol

import "github.com/ringdht/ringdht/pkg/ring"

// The feature levels. A release that changes what peers or servers say to each
// other adds one, and uses it only in views of that level.
const (
	// OldestLevel is the lowest that this release works with. Level 0 is the first
	// release, whose peers and servers name none.
	OldestLevel ring.Level = 1
	// SecondLevel adds transactions, watches, caches, and tables that can be altered or replaced.
	SecondLevel ring.Level = 2
	// LatestLevel stays 1, so that a peer which was written to name it does not come to
	// claim features that it lacks. This release's level is OwnLevel.
	LatestLevel ring.Level = 1
	// OwnLevel is the level of this release's peers and servers. Later releases raise it.
	OwnLevel = SecondLevel
)

// TooOld is the refusal of a peer or server below the level that is needed.
func TooOld(who string, level, needed ring.Level) *Failure {
	failure := Failf(BadRequest, "%s is of an older release (feature level %d, and %d is needed); upgrade it and start it again", who, level, needed)
	if level == 0 {
		failure.Message += ". From that release, stop every peer and server, then start them with the same folders"
	}
	return failure
}
