package main

import (
	"fmt"
	"math"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/tools/loadgen"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
)

// benchCmd measures a live DHT.
type benchCmd struct {
	Seconds float64 `default:"2" placeholder:"S" help:"How long each of the six workloads runs (default: ${default})."`
	Keys    int     `default:"10000" placeholder:"N" help:"How many records to work on (default: ${default})."`
}

// Help is the long help of the command.
func (c *benchCmd) Help() string {
	return `It works in a table of its own, whatever --table says, and drops it at the end.
It asks as fast as the DHT answers, so other clients will be slower meanwhile.

Example:

    dhtctl bench --seconds 5 --json`
}

// Run measures, and prints the figures.
func (c *benchCmd) Run(a *app) error {
	direct, err := a.dial()
	if err != nil {
		return err
	}
	defer func() { _ = direct.Close() }() // nothing is in progress by then
	overlay, err := a.dial(client.WithOverlayRoute())
	if err != nil {
		return err
	}
	defer func() { _ = overlay.Close() }() // nor here
	found, err := loadgen.Live(a.ctx, direct, overlay, loadgen.Config{Seconds: c.Seconds, Keys: c.Keys})
	if err != nil {
		return err
	}
	return a.print(c.result(found))
}

func (c *benchCmd) result(r loadgen.Report) report.Result {
	many, few := text.Count(loadgen.Callers, "caller"), text.Count(loadgen.BatchCallers, "caller")
	p50, p99 := loadgen.Micros(r.Direct.Percentile(50)), loadgen.Micros(r.Direct.Percentile(99))
	routedP50, routedP99, hops := loadgen.Micros(r.Routed.Percentile(50)), loadgen.Micros(r.Routed.Percentile(99)), r.Routed.MeanHops()
	result := report.Done("%s on %s with %s, %d keys, %g s a workload; every answer was right",
		text.Count(r.Members, "member"), r.Overlay, text.Count(r.Backups, "backup"), c.Keys, c.Seconds)
	result.Details = [][]string{
		{"direct get", many, fmt.Sprintf("%.0f/s", r.Gets)},
		{"direct get", "1 caller", fmt.Sprintf("p50 %.0f µs, p99 %.0f µs", p50, p99)},
		{fmt.Sprintf("get of %d keys", loadgen.BatchKeys), few, fmt.Sprintf("%.0f keys/s", r.BatchGets)},
		{"put", many, fmt.Sprintf("%.0f/s", r.Puts)},
		{"overlay get", many, fmt.Sprintf("%.0f/s", r.OverlayGets)},
		{"overlay get", "1 caller", fmt.Sprintf("p50 %.0f µs, p99 %.0f µs, %.1f hops on average", routedP50, routedP99, hops)},
	}
	return result.With("members", r.Members).With("overlay", r.Overlay).With("backups", r.Backups).
		With("keys", c.Keys).With("seconds", c.Seconds).
		With("gets_per_second", math.Round(r.Gets)).With("get_p50_us", p50).With("get_p99_us", p99).
		With("multi_get_keys_per_second", math.Round(r.BatchGets)).With("puts_per_second", math.Round(r.Puts)).
		With("overlay_gets_per_second", math.Round(r.OverlayGets)).
		With("overlay_get_p50_us", routedP50).With("overlay_get_p99_us", routedP99).With("overlay_mean_hops", hops)
}
