package lab

import (
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/pkg/ring"
)

// This file says what each plot shows. Ring is always on the left, and Chord on
// the right.

// fewKeys is where the close-up of keys per peer ends.
const fewKeys = 1000

// sideBySide makes one row of panels.
func sideBySide(each func(ring.Overlay) panel) (row []panel) {
	for _, overlay := range overlays {
		p := each(overlay)
		p.title = string(overlay)
		row = append(row, p)
	}
	return row
}

// sameScale gives the panels of a row one vertical axis, up to their highest point.
func sameScale(row []panel) []panel {
	var top float64
	for _, p := range row {
		top = max(top, p.highest())
	}
	for i := range row {
		row[i].top = top
	}
	return row
}

// pointsOf has a point for each row for which at returns true.
func pointsOf[Row any](rows []Row, at func(Row) (point, bool)) (points []point) {
	for _, row := range rows {
		if p, ok := at(row); ok {
			points = append(points, p)
		}
	}
	return points
}

func keysPerPeerFigure(rows []Spread) figure {
	words := look{label: "keys are words: median, and min to max", colour: blue, band: true}
	numbers := look{label: "keys are 1, 2, 3…: median, and min to max", colour: orange, band: true}
	both := func(overlay ring.Overlay, most int, unit func(Spread) float64) []series {
		of := func(kind KeyKind) []point {
			return pointsOf(rows, func(r Spread) (point, bool) {
				p := point{x: float64(r.Keys), y: r.Median / unit(r), low: float64(r.Min) / unit(r), high: float64(r.Max) / unit(r)}
				return p, r.Overlay == overlay && r.Kind == kind && r.Keys <= most
			})
		}
		return []series{{words, of(Words)}, {numbers, of(Numbers)}}
	}
	return figure{
		title: "Keys per peer", note: fmt.Sprintf("Records that each of %d peers owns after set-up.", rows[0].Peers),
		panels: [][]panel{
			sameScale(sideBySide(func(o ring.Overlay) panel {
				return panel{x: axis{label: "keys"}, y: axis{label: "keys per peer"}, series: both(o, fewKeys, func(Spread) float64 { return 1 })}
			})),
			sameScale(sideBySide(func(o ring.Overlay) panel {
				return panel{x: axis{"keys", 10}, y: axis{label: "keys per peer ÷ mean"}, series: both(o, rows[len(rows)-1].Keys, Spread.mean)}
			})),
		},
	}
}

func byKeysFigure(rows []Lookups) figure {
	return lookupsFigure(rows, fmt.Sprintf("Lookups against keys, on %d peers", rows[0].Peers), axis{"keys", 10}, func(r Lookups) int { return r.Keys })
}

func byPeersFigure(rows []Lookups) figure {
	f := lookupsFigure(rows, "Lookups against peers", axis{"peers", 2}, func(r Lookups) int { return r.Peers })
	limit := pointsOf(rows, func(r Lookups) (point, bool) {
		return point{x: float64(r.Peers), y: pathLimit(r.Peers)}, r.Overlay == ring.Chord
	})
	for i, overlay := range overlays {
		cold := pointsOf(rows, func(r Lookups) (point, bool) { return point{x: float64(r.Peers), y: r.ColdMS}, r.Overlay == overlay })
		f.panels[1][i].series = append(f.panels[1][i].series, series{look{label: "mean of the first, cold round", colour: orange}, cold})
	}
	hops := &f.panels[0][slices.Index(overlays, ring.Chord)]
	hops.series = append(hops.series, series{guide("target for the mean: ½·log₂n + 1"), limit})
	return f
}

func lookupsFigure(rows []Lookups, title string, x axis, along func(Lookups) int) figure {
	row := func(label string, values func(Lookups) point) []panel {
		return sideBySide(func(o ring.Overlay) panel {
			points := pointsOf(rows, func(r Lookups) (point, bool) {
				p := values(r)
				p.x = float64(along(r))
				return p, r.Overlay == o
			})
			return panel{x: x, y: axis{label: label}, series: []series{{look{label: "mean, and min to max", colour: blue, band: true}, points}}}
		})
	}
	return figure{
		title: title,
		note: fmt.Sprintf("%s lookups a point. Latency is simulated: %g to %g ms a datagram. The vertical scales differ.",
			grouped(float64(rows[0].Count)), milliseconds(minDelay), milliseconds(maxDelay)),
		panels: [][]panel{
			row("hops from the entry peer", func(r Lookups) point { return point{y: r.MeanHops, low: r.MinHops, high: r.MaxHops} }),
			row("simulated latency (ms)", func(r Lookups) point { return point{y: r.MeanMS, low: r.MinMS, high: r.MaxMS} }),
		},
	}
}

func afterSetupFigure(rows []Spread) figure {
	return balanceFigure(rows, "Balance after set-up", "Each point is a new DHT", setupLimit)
}

func afterJoinsFigure(rows []Spread) figure {
	return balanceFigure(rows, "Balance after joins", "One DHT grows a peer at a time", joinsLimit)
}

func balanceFigure(rows []Spread, title, how string, limit float64) figure {
	row := sideBySide(func(o ring.Overlay) panel {
		points := pointsOf(rows, func(r Spread) (point, bool) {
			return point{x: float64(r.Peers), y: r.Median / r.mean(), low: float64(r.Min) / r.mean(), high: r.Fullest}, r.Overlay == o
		})
		p := panel{x: axis{"peers", 2}, y: axis{label: "keys per peer ÷ mean"}}
		p.series = []series{{look{label: "median, and min to max", colour: blue, band: true}, points}}
		if o == ring.Chord {
			ends := []point{{x: points[0].x, y: limit}, {x: points[len(points)-1].x, y: limit}}
			p.series = append(p.series, series{guide(fmt.Sprintf("target for the max: %g", limit)), ends})
		}
		return p
	})
	return figure{title: title, note: fmt.Sprintf("%s, with a mean of %s keys a peer.", how, grouped(keysPerPeer)), panels: [][]panel{sameScale(row)}}
}

func movesFigure(rows []Move) figure {
	line := func(o ring.Overlay, l look, y func(Move) float64) series {
		return series{l, pointsOf(rows, func(r Move) (point, bool) { return point{x: float64(r.Peers), y: y(r)}, r.Overlay == o })}
	}
	x, owners := axis{"peers after the join", 2}, look{label: "changed owner", colour: blue}
	return figure{
		title: "Records moved by a join",
		note:  fmt.Sprintf("%s keys a peer, with %d backups. A record counts as sent once for each hop.", grouped(keysPerPeer), backups),
		panels: [][]panel{
			sameScale(sideBySide(func(o ring.Overlay) panel {
				return panel{x: x, y: axis{label: "% of all records"}, series: []series{line(o, owners, func(r Move) float64 { return r.NewOwnersPercent })}}
			})),
			sameScale(sideBySide(func(o ring.Overlay) panel {
				return panel{x: x, y: axis{"records", 10}, series: []series{
					line(o, owners, func(r Move) float64 { return float64(r.NewOwners) }),
					line(o, look{label: "really sent", colour: orange}, func(r Move) float64 { return float64(r.Sent) }),
					line(o, guide("copies at new holders: the least to send"), func(r Move) float64 { return float64(r.NewCopies) }),
				}}
			})),
		},
	}
}

func outagesFigure(rows []Outage) figure {
	row := sideBySide(func(o ring.Overlay) panel {
		line := func(l look, y func(Outage) float64) series {
			return series{l, pointsOf(rows, func(r Outage) (point, bool) { return point{x: float64(r.Killed), y: y(r)}, r.Overlay == o })}
		}
		return panel{x: axis{label: "peers killed (%)"}, y: axis{label: "lookups that fail (%)"}, series: []series{
			line(look{label: "before, by the overlay", colour: orange}, func(r Outage) float64 { return r.Routed }),
			line(look{label: "before, direct", colour: green}, func(r Outage) float64 { return r.Direct }),
			line(look{label: "after the repair", colour: blue}, func(r Outage) float64 { return r.Repaired }),
			line(guide("keys with no copy left"), func(r Outage) float64 { return r.Lost }),
		}}
	})
	return figure{
		title: "Lookups that fail after peers are killed",
		note: fmt.Sprintf("%d peers with %d backups, %s lookups a point. Before the repair, each has %g simulated ms.",
			rows[0].Peers, backups, grouped(float64(rows[0].Lookups)), milliseconds(shortPatience)),
		panels: [][]panel{sameScale(row)},
	}
}
