package main

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
)

const (
	expiringTable = "expiring"
	// putAllowance is ample time to put one record, in a batch.
	putAllowance = 20 * time.Microsecond
	putsTogether = 256
)

// measureExpiry lets all the records of one table fall due at one moment, and times the
// requests to another until they are gone.
func measureExpiry(r *rig) ([]row, error) {
	took := figure{unit: seconds}
	what := fmt.Sprintf("longest wait while %s other records expire at one moment", grouped(r.rows))
	rows, err := r.alone(what, seconds, target{}, func(r *rig) (_ float64, err error) {
		b := &busyDHT{data: loadgen.NewData(r.keys())}
		if b.dht, err = r.startDHT(standard); err != nil {
			return 0, err
		}
		if b.client, err = b.dial(); err != nil {
			return 0, err
		}
		due := time.Now().Add(2*time.Second + time.Duration(r.rows)*putAllowance)
		if err := errors.Join(b.store().Load(r.ctx, b.data), b.putUntil(due)); err != nil {
			return 0, err
		}
		if err := r.pause(time.Until(due) - time.Second/2); err != nil {
			return 0, err
		}
		longest, _, err := b.during("the expiry", 0, b.awaitExpiry)
		took.samples = append(took.samples, time.Since(due).Seconds())
		return longest.Seconds(), err
	})
	return append(rows, row{what: "time until they are all deleted, unread", ours: took}), err
}

// putUntil fills the expiring table with records that are all due at one time.
func (b *busyDHT) putUntil(due time.Time) error {
	table, data := b.client.Table(expiringTable), loadgen.NewData(b.rig.rows)
	for first := 0; first < data.Len(); first += putsTogether {
		var ops []client.Op
		for i := first; i < min(first+putsTogether, data.Len()); i++ {
			ops = append(ops, client.Op{Verb: client.OpPut, Key: data.Key(i), Value: data.Value(i), TTL: time.Until(due)})
		}
		results, err := table.Batch(b.rig.ctx, nil, ops...)
		for _, result := range results {
			err = cmp.Or(err, result.Err)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (b *busyDHT) awaitExpiry() error {
	for began := time.Now(); time.Since(began) < patience; {
		tables, err := b.client.Tables(b.rig.ctx)
		if err = errors.Join(err, b.rig.pause(50*time.Millisecond)); err != nil {
			return err
		}
		if slices.ContainsFunc(tables, func(t client.TableInfo) bool { return t.Name == expiringTable && t.Records == 0 }) {
			return nil
		}
	}
	return fmt.Errorf("%w: the records have not expired", loadgen.ErrWrongAnswer)
}
