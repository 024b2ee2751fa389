package client

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// A table is replaced by filling a hidden, staged table beside it, which the server then
// gives the name in one change of the view. The server drops a staged table whose loader
// falls silent, so a killed load leaves nothing behind.

// abandonTimeout bounds the attempt to drop a staged table after a failure.
const abandonTimeout = 2 * time.Second

// needSecondLevel refuses a feature that a server of an earlier release would not even know by name.
func needSecondLevel(view *ring.View, feature string) *protocol.Failure {
	if view.Level < protocol.SecondLevel {
		return protocol.NeedsUpgrade(feature)
	}
	return nil
}

// replace makes the table what fill writes. It returns no count after a failure, for none
// of the records are then known to be in the table.
func (c *Client) replace(ctx context.Context, like ring.Table, above Version, fill filler) (int, *protocol.Failure) {
	view, table, failure := c.stage(ctx, like, above)
	if failure != nil {
		return 0, failure
	}
	staged := protocol.Staged{DHT: view.DHT, Table: table.ID}
	renewing, stop := context.WithCancel(ctx)
	var renewer sync.WaitGroup
	renewer.Go(func() { c.renew(renewing, staged) })
	defer renewer.Wait()
	defer stop()

	outcome := "the table is as it was"
	written, failure := fill(view, table)
	if failure == nil {
		_, failure = edit(ctx, c, protocol.KindSwitchTable, staged)
		outcome = "the table is either wholly the old one or wholly the new one"
	}
	if failure == nil {
		return written, nil
	}
	// If the switch did happen, no table has the staged name, and this drops nothing.
	cleanup, cancel := context.WithTimeout(context.WithoutCancel(ctx), abandonTimeout)
	defer cancel()
	_, _ = edit(cleanup, c, protocol.KindDropTable, protocol.Named{Name: table.Name, DHT: view.DHT, Table: table.ID})
	return 0, notReplaced(failure, outcome)
}

func notReplaced(failure *protocol.Failure, outcome string) *protocol.Failure {
	switch failure.Reason {
	case protocol.NotFound: // the staged table is gone, and the server has said why
		return protocol.Failf(protocol.Unavailable, "%s", failure.Message)
	case protocol.Full:
		outcome += ", for a replacement needs room beside the old table"
	}
	return protocol.Failf(failure.Reason, "%s; %s", failure.Message, outcome)
}

func (c *Client) stage(ctx context.Context, like ring.Table, above Version) (*ring.View, *ring.Table, *protocol.Failure) {
	view, failure := c.freshView(ctx)
	if failure == nil {
		failure = needSecondLevel(view, "replacing a table")
	}
	if failure != nil {
		return nil, nil, failure
	}
	req := protocol.StageTable{CreateTable: protocol.CreateTable{Table: like, After: above.Epoch()}, Load: protocol.LoadID(rand.Uint64())}
	view, failure = edit(ctx, c, protocol.KindStageTable, req)
	if failure != nil {
		return nil, nil, failure
	}
	if view.Validate() != nil || view.Table(req.Load.TableName()) == nil {
		return nil, nil, protocol.Failf(protocol.Unavailable, "the new table was dropped as soon as it was made; load again")
	}
	return view, view.Table(req.Load.TableName()), nil
}

// renew tells the server that the loader lives, until the context ends.
func (c *Client) renew(ctx context.Context, staged protocol.Staged) {
	for pause(ctx, protocol.StageLease/5) == nil {
		// A loader whose table has been dropped fails at its next write, or at the switch.
		_, _ = askServer[protocol.Empty](ctx, c, protocol.KindRenewTable, staged)
	}
}
