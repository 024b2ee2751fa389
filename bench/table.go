package main

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// unit is what a figure counts.
type unit struct {
	suffix   string
	decimals int
}

var (
	perSecond = unit{"/s", 0}
	micros    = unit{" µs", 1}
	millis    = unit{" ms", 1}
	seconds   = unit{" s", 2}
	mebibytes = unit{" MiB", 1}
	megabytes = unit{" MB/s", 1}
	factor    = unit{"×", 2}
	percents  = unit{"%", 1}
	count     = unit{"", 0}
)

func (u unit) format(value float64) string { return u.number(value) + u.suffix }

func (u unit) number(value float64) string {
	digits := strconv.FormatFloat(value, 'f', u.decimals, 64)
	for i := len(digits) - 3; u.decimals == 0 && i > 0; i -= 3 {
		digits = digits[:i] + "," + digits[i:]
	}
	return digits
}

func grouped(n int) string { return count.format(float64(n)) }

// figure is the runs of one side. One without samples was skipped.
type figure struct {
	name    string
	unit    unit
	samples []float64
	costs   *costs
}

// costs are the processor time of one request in each run, in µs.
type costs struct{ client, servers []float64 }

func (f figure) median() float64 { return median(f.samples) }

func median(samples []float64) float64 {
	sorted := slices.Sorted(slices.Values(samples))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

func (f figure) String() string {
	if len(f.samples) == 0 {
		return "not installed"
	}
	cell := f.unit.format(f.median())
	if len(f.samples) > 1 {
		cell += fmt.Sprintf(" (%s to %s)", f.unit.number(slices.Min(f.samples)), f.unit.number(slices.Max(f.samples)))
	}
	if f.costs != nil && len(f.costs.client) > 0 {
		cell += fmt.Sprintf(", CPU %.1f + %.1f µs", median(f.costs.client), median(f.costs.servers))
	}
	return cell
}

// relation is how a figure must stand to its bound.
type relation string

const (
	atLeast relation = "≥"
	atMost  relation = "≤"
	below   relation = "<"
)

// target bounds the ratio of a row that has a rival, and otherwise our figure. The
// zero value is no target.
type target struct {
	relation relation
	bound    float64
}

func (t target) met(value float64) bool {
	switch t.relation {
	case atLeast:
		return value >= t.bound
	case atMost:
		return value <= t.bound
	default:
		return value < t.bound
	}
}

// row is one line of the table.
type row struct {
	what   string
	ours   figure
	rival  *figure
	target target
	failed bool
}

// cells gives ours, the rival, the ratio, the target and the result.
func (r row) cells() []string {
	if r.failed {
		return []string{"", "", "", "", "FAILED"}
	}
	ours, rival, ratio := r.ours.String(), "", ""
	value, suffix := r.ours.median(), r.ours.unit.suffix
	verdict := ""
	if r.rival != nil {
		rival, suffix = r.rival.name+": "+r.rival.String(), "×"
		switch {
		case len(r.rival.samples) == 0:
			verdict = "skipped"
		case value <= 0 || r.rival.median() <= 0: // noise can turn a slope over
			verdict = "too noisy to tell"
		default:
			value /= r.rival.median()
			ratio = factor.format(value)
		}
	}
	if r.target == (target{}) {
		return []string{ours, rival, ratio, "", verdict}
	}
	return []string{ours, rival, ratio, fmt.Sprintf("%s %g%s", r.target.relation, r.target.bound, suffix), cmp.Or(verdict, r.verdict(value))}
}

func (r row) verdict(value float64) string {
	if r.target.met(value) {
		return "met"
	}
	return "MISSED"
}

func markdown(rows []row) string {
	lines := []string{"| what | ours | rival | ratio | target | result |", "| --- | --- | --- | --- | --- | --- |"}
	for _, r := range rows {
		lines = append(lines, "| "+r.what+" | "+strings.Join(r.cells(), " | ")+" |")
	}
	return strings.Join(lines, "\n") + "\n"
}
