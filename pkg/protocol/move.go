package protocol

import "github.com/ringdht/ringdht/pkg/ring"

// Feed is a span that its primary sends to a peer that is to hold it.
type Feed struct {
	Span ring.Span   `cbor:"span"`
	From ring.Member `cbor:"from"`
	To   ring.Member `cbor:"to"`
}

// Move is the body of learn and teach. It replaces the one before it. The reply to
// learn comes once the peer is ready, and that to teach once its learners have caught up.
type Move struct {
	// Ref is the view under which the records move.
	Ref
	// Feeds are those to the peer in a learn, and those from it in a teach.
	Feeds []Feed `cbor:"feeds,omitempty"`
	// Cuts are the places at which spans that the peer holds will be split.
	Cuts []ring.Place `cbor:"cuts,omitempty"`
	// View is for a learner that is not in it.
	View *ring.View `cbor:"view,omitempty"`
	// Term is the server's, as in Prepare.
	Term Term `cbor:"term,omitempty"`
}

// Lesson is the body of feed: one message of a span's way to a learner. Its reply is Learned.
type Lesson struct {
	// Feed is the sender's number for the feed, in which Seq counts from zero.
	Feed uint64 `cbor:"feed"`
	Seq  uint64 `cbor:"seq"`
	// Span opens the feed. With Since, it offers only what was written after the
	// learner stepped down in that epoch.
	Span  *ring.Span `cbor:"span,omitempty"`
	Since ring.Epoch `cbor:"since,omitempty"`
	// Sync asks for the reply once everything so far is on the learner's disk.
	Sync bool `cbor:"sync,omitempty"`
	// Complete says that nothing more will be written before this epoch.
	Complete ring.Epoch `cbor:"complete,omitempty"`
	Clock    Millis     `cbor:"clock,omitempty"`
	Entries  Entries    `cbor:"entries,omitempty"`
}

// Learned answers feed.
type Learned struct {
	// Resumed takes up the offer of Since.
	Resumed bool `cbor:"resumed,omitempty"`
	// Shortfall is the bytes that the primary is asked to evict from the span's caches.
	Shortfall int64 `cbor:"shortfall,omitempty"`
}

// Moving is a move under way.
type Moving struct {
	// Purpose says what it is for, such as "alice's join".
	Purpose string `cbor:"purpose"`
	Feeds   []Feed `cbor:"feeds"`
	// Copied of Records have been sent, as of the members' latest hellos.
	Records int `cbor:"records"`
	Copied  int `cbor:"copied"`
}

// SetBackups is the body of set-backups.
type SetBackups struct {
	Backups int `cbor:"backups"`
}

// CheckBackups refuses a number of backups that no DHT can have.
func CheckBackups(backups int) error {
	if backups < 0 || backups > MaxBackups {
		return Failf(BadRequest, "backups must be 0 to %d, not %d", MaxBackups, backups)
	}
	return nil
}
