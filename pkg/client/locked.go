package client

import (
	"context"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// CommitLocked is Commit for keys that are too busy to be read first and checked later.
// It locks the keys of reads, in turn with other clients, and gives decide a result for
// each. Then it commits the steps that decide returns, or nothing if that fails.
//
// The steps need their conditions as for Commit, since they are committed without the
// locks if they have further keys. decide must be brief, and must not use the locked
// keys. If it takes so long that the locks end, the error is ErrConflict.
func (c *Client) CommitLocked(ctx context.Context, reads []Step, decide func([]Result) ([]Step, error)) error {
	tx := &Txn{ctx: ctx, c: c, index: map[recordName]int{}}
	again, err := tx.lockAndRun(reads, func(tx *Txn) error {
		results := make([]Result, len(reads))
		for i, read := range reads {
			key, _ := read.Table.keyFor(ctx, read.Op.Key) // a key that is refused has no record
			results[i].Record = tx.locked[recordName{read.Table.name, key}]
			results[i].Found = results[i].Values != nil
		}
		steps, err := decide(results)
		for i := 0; i < len(steps) && err == nil; i++ {
			u, failure := tx.use(steps[i].Table, steps[i].Op.Key)
			if failure != nil {
				tx.uses = nil
				return public(ctx, failure)
			}
			key := u.Op.Key
			u.Op = steps[i].Op
			u.Op.Key = key
		}
		return err
	})
	if again {
		return protocol.Failf(protocol.Unmet, "a record has changed since it was read; nothing changed")
	}
	return err
}
