package main

import (
	"fmt"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
)

// tablesInRound is how many tables are made between two readings of the peers' processor time.
const tablesInRound = 250

// measureManyTables compares what the peers spend on making tables when there are many
// already with what they spent on the first ones.
func measureManyTables(r *rig) (rows []row, _ error) {
	for _, durable := range []bool{false, true} {
		s, what := standard, "peers' processor time for tables 500 to 750, against the first 250"
		if durable {
			s.durable, what = true, what+", with data folders"
		}
		measured, err := r.alone(what, factor, target{atMost, 2}, func(r *rig) (float64, error) {
			d, err := r.startDHT(s)
			if err != nil {
				return 0, err
			}
			c, err := d.dial()
			var used [3]time.Duration
			for round := 0; round < len(used) && err == nil; round++ {
				used[round], err = d.makeTables(c, round*tablesInRound)
			}
			return used[2].Seconds() / used[0].Seconds(), err
		})
		if err != nil {
			return nil, err
		}
		rows = append(rows, measured...)
	}
	return rows, nil
}

// makeTables makes a round of tables with a record in each, and returns the peers' processor time.
func (d *dht) makeTables(c *client.Client, first int) (time.Duration, error) {
	var pids []int
	for _, p := range d.members {
		pids = append(pids, p.cmd.Process.Pid)
	}
	before := cpu(pids...)
	for i := first; i < first+tablesInRound; i++ {
		if _, err := c.Table(fmt.Sprint("table", i)).Put(d.rig.ctx, fmt.Sprint(i), map[string]string{"value": "v"}); err != nil {
			return 0, err
		}
	}
	return cpu(pids...) - before, nil
}
