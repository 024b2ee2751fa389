package loadgen

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds on a run against a DHT that other people may be using.
const (
	MaxSeconds = 60
	MaxKeys    = 1_000_000
	// dropPatience bounds the clean-up, which goes on after an interrupt.
	dropPatience = 10 * time.Second
)

// Config sizes a run against a live DHT.
type Config struct {
	// Seconds is the length of each workload.
	Seconds float64
	Keys    int
}

// Validate rejects sizes that are out of bounds.
func (c Config) Validate() error {
	if inRange := c.Seconds > 0 && c.Seconds <= MaxSeconds; !inRange {
		return protocol.Failf(protocol.BadRequest, "--seconds must be above 0 and at most %d, not %g", MaxSeconds, c.Seconds)
	}
	if c.Keys < Callers || c.Keys > MaxKeys {
		return protocol.Failf(protocol.BadRequest, "--keys must be %d to %d, not %d", Callers, MaxKeys, c.Keys)
	}
	return nil
}

// Report is what a run against a live DHT found.
type Report struct {
	Members int
	Overlay ring.Overlay
	Backups int
	// These are keys per second.
	Gets, BatchGets, Puts, OverlayGets float64
	// These are the times of one caller on each route.
	Direct, Routed Timings
}

// Live measures a DHT through two clients, one for each route. It works in a table
// with a random name, which it drops however the run ends.
func Live(ctx context.Context, direct, overlay *client.Client, cfg Config) (report Report, err error) {
	if err := cfg.Validate(); err != nil {
		return report, err
	}
	status, err := direct.Status(ctx)
	if err != nil {
		return report, err
	}
	if status.View == nil {
		return report, protocol.Failf(protocol.NoDHT, "there is no DHT to measure; type setup-dht at a peer, or try: dhtctl up")
	}
	report = Report{Members: status.View.Size(), Overlay: status.View.Overlay, Backups: status.View.Copies()}
	table, data := Table{direct.Table("bench-" + strings.ToLower(rand.Text()))}, NewData(cfg.Keys)
	defer func() { err = errors.Join(err, drop(ctx, table)) }()
	if err := table.Load(ctx, data); err != nil {
		return report, err
	}
	err = report.measure(ctx, table, Table{overlay.Table(table.Name())}, data, time.Duration(cfg.Seconds*float64(time.Second)))
	return report, err
}

func drop(ctx context.Context, table Table) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), dropPatience)
	defer cancel()
	if err := table.Drop(ctx); err != nil && !errors.Is(err, client.ErrNotFound) {
		return fmt.Errorf("%w; the benchmark's table may be left, so run: dhtctl drop-table %s", err, table.Name())
	}
	return nil
}

func (r *Report) measure(ctx context.Context, direct, overlay Table, data *Data, each time.Duration) (err error) {
	plan := Plan{Callers: Callers, Duration: each}
	if r.Gets, err = Gets(ctx, direct, data, plan); err != nil {
		return err
	}
	if r.Direct, err = Latency(ctx, direct, data, Plan{Callers: 1, Duration: each}); err != nil {
		return err
	}
	if r.BatchGets, err = BatchGets(ctx, direct, data, Plan{Callers: BatchCallers, Duration: each}); err != nil {
		return err
	}
	if r.Puts, err = Puts(ctx, direct, data, plan); err != nil {
		return err
	}
	if r.OverlayGets, err = Gets(ctx, overlay, data, plan); err != nil {
		return err
	}
	r.Routed, err = Latency(ctx, overlay, data, Plan{Callers: 1, Duration: each})
	return err
}

// Micros returns a duration in microseconds.
func Micros(d time.Duration) float64 { return float64(d) / float64(time.Microsecond) }
