package registry

import (
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// tally adds up what the participants say they hold when they seal. The specified messages
// only acknowledge records, so this is what finds a peer that does not keep them.
type tally struct {
	protocol.Tally
	// incomplete is set if a participant gave no counts.
	incomplete bool
}

func (t *tally) add(reply []byte) {
	sealed, err := protocol.Decode[protocol.Sealed](reply)
	if err != nil || sealed.Tally == nil {
		t.incomplete = true
		return
	}
	t.Before += sealed.Tally.Before
	t.Records += sealed.Tally.Records
	t.Backups += sealed.Tally.Backups
}

// check refuses a change after which records or their backups would be missing.
func (t *tally) check(c *change) *protocol.Failure {
	if t.incomplete || c.Next == nil {
		return nil
	}
	stored := c.records + t.Before
	if backups := stored * c.Next.Copies(); t.Records < stored || t.Backups < backups {
		return protocol.Failf(protocol.BadData, "%s and %s were acknowledged, and the members hold %d and %d; one of them does not keep what it is sent",
			text.Count(stored, "record"), text.Count(backups, "backup"), t.Records, t.Backups)
	}
	return nil
}
