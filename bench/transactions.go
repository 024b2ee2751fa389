package main

import (
	"context"
	"fmt"
	"math/rand/v2"

	etcd "go.etcd.io/etcd/client/v3"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/pkg/client"
)

// pairsEach is how many pairs of keys each caller has. No other caller writes them, so no transaction conflicts.
const pairsEach = 256

// pairWriter writes two keys if they have these versions, and returns their new ones.
type pairWriter func(ctx context.Context, keys [2]string, versions [2]uint64, value string) ([2]uint64, error)

func commitPair(c *client.Client) pairWriter {
	table := c.Table("pairs")
	return func(ctx context.Context, keys [2]string, versions [2]uint64, value string) ([2]uint64, error) {
		var steps [2]client.Step
		for i, key := range keys {
			steps[i] = client.Step{Table: table, Op: client.Op{Verb: client.OpPut, Key: key, Value: value, If: client.IfVersion(client.Version(versions[i]))}}
		}
		results, err := c.Commit(ctx, steps[:]...)
		if err != nil {
			return versions, err
		}
		return [2]uint64{uint64(results[0].Version), uint64(results[1].Version)}, nil
	}
}

func (s etcdStore) commitPair(ctx context.Context, keys [2]string, versions [2]uint64, value string) ([2]uint64, error) {
	unchanged := func(i int) etcd.Cmp { return etcd.Compare(etcd.ModRevision(keys[i]), "=", int64(versions[i])) }
	reply, err := s.client.Txn(ctx).If(unchanged(0), unchanged(1)).Then(etcd.OpPut(keys[0], value), etcd.OpPut(keys[1], value)).Commit()
	if err == nil && !reply.Succeeded {
		err = fmt.Errorf("%w: a transaction met a conflict", loadgen.ErrWrongAnswer)
	}
	if err != nil {
		return versions, err
	}
	return [2]uint64{uint64(reply.Header.Revision), uint64(reply.Header.Revision)}, nil
}

// pairs is the side on which each caller rewrites pairs of its own.
func pairs(name string, isRival bool, write pairWriter) side {
	versions, value := new([loadgen.Callers][pairsEach][2]uint64), loadgen.NewData(1).Value(0)
	return side{name: name, rival: isRival, run: func(r *rig) (float64, error) {
		return loadgen.Calls(r.ctx, loadgen.Plan{Callers: loadgen.Callers, Duration: r.duration()}, func(ctx context.Context, caller int) (err error) {
			pair := rand.N(pairsEach)
			keys := [2]string{fmt.Sprint("from ", caller, " ", pair), fmt.Sprint("to ", caller, " ", pair)}
			versions[caller][pair], err = write(ctx, keys, versions[caller][pair], value)
			return err
		})
	}}
}

func measureTransactions(r *rig) ([]row, error) {
	const what = "transactions of two conditional puts, 64 callers"
	inMemory, err := within(r, func(r *rig) ([]row, error) {
		sides, err := r.pairsAndPuts(standard)
		if err != nil {
			return nil, err
		}
		return r.versus(what, perSecond, sides, target{atLeast, 0.15})
	})
	if err != nil {
		return nil, err
	}
	durable := standard
	durable.durable = true
	sides, err := r.pairsAndPuts(durable)
	if err != nil {
		return nil, err
	}
	sides[1] = side{name: etcdCluster.name, rival: true}
	if installed(etcdCluster.needs) {
		store, err := r.startEtcd()
		if err != nil {
			return nil, err
		}
		sides[1] = pairs(etcdCluster.name, true, store.commitPair)
	}
	onDisk, err := r.versus(what+", with data folders", perSecond, sides, target{atLeast, 1})
	return append(inMemory, onDisk...), err
}

// pairsAndPuts starts a DHT, and returns a side for transactions and one for single puts.
func (r *rig) pairsAndPuts(s shape) ([]side, error) {
	d, err := r.startDHT(s)
	if err != nil {
		return nil, err
	}
	c, err := d.dial()
	if err != nil {
		return nil, err
	}
	table, err := d.table()
	if err != nil {
		return nil, err
	}
	data := loadgen.NewData(r.keys())
	puts := side{name: "our single puts", run: func(r *rig) (float64, error) {
		return loadgen.Puts(r.ctx, table, data, loadgen.Plan{Callers: loadgen.Callers, Duration: r.duration()})
	}}
	return []side{pairs("ringdht", false, commitPair(c)), puts}, table.Load(r.ctx, data)
}
