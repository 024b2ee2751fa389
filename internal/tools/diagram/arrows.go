package diagram

import (
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/trace"
)

const (
	replyClass = "reply"
	// tipLength is that of an arrowhead, and shortfall how far from its lane a
	// lost message ends.
	tipLength = 9
	shortfall = 30
)

// departure is where a late message left, and the track on which it runs down
// beside its receiver's lane.
type departure struct{ y, track int }

// sameRound reports whether next is the same step of the transaction as the
// others, for a further peer. They are drawn as one line with several heads.
func sameRound(others []*step, next *step) bool {
	first := others[0]
	level := func(s *step) bool { return s.kind == stepMessage && !s.late && !s.lost && s.to.column > s.from.column }
	return first.family() == transaction && first.event.Reply == "" && level(first) && level(next) &&
		next.from == first.from && next.sentence() == first.sentence() &&
		!slices.ContainsFunc(others, func(s *step) bool { return s.to == next.to })
}

func (s *step) class() string {
	switch class := string(s.family()); {
	case s.event.Reply == trace.Failure:
		return class + " bad " + replyClass
	case s.event.Reply != "" && s.family() != transaction:
		return class + " ok " + replyClass
	case s.event.Reply != "":
		return class + " " + replyClass
	default:
		return class
	}
}

// heading is 1 for an arrow that ends pointing right, and -1 for one pointing left.
func (s *step) heading() int {
	if s.to.column > s.from.column {
		return 1
	}
	return -1
}

func tip(x, y, heading int) shape {
	back := x - heading*tipLength
	return path("tip", xy{x, y}, xy{back, y - 4}, xy{back, y + 4})
}

// message draws one message, or one round of the transaction, under its label.
func (c *canvas) message(round []*step) {
	s := round[0]
	c.used[string(s.family())] = true
	c.used[replyClass] = c.used[replyClass] || s.event.Reply != ""
	reach := 0
	for _, each := range round {
		reach = max(reach, (c.x(each.to)-c.x(s.from))*each.heading())
	}
	c.group = s.class()
	c.label(s, reach)
	c.y += 4
	x, heading := c.x(s.from), s.heading()
	c.add(&c.wires, box("tip", xy{x - 3, c.y - 3}, xy{6, 6}, 3))
	switch {
	case s.late:
		c.flying[s] = departure{y: c.y, track: c.freeTrack(s.to)}
	case s.lost:
		end := x + heading*(reach-shortfall)
		c.add(&c.wires, path("wire", xy{x, c.y}, xy{end, c.y}),
			path("cross", xy{end - 5, c.y - 5}, xy{end + 5, c.y + 5}), path("cross", xy{end + 5, c.y - 5}, xy{end - 5, c.y + 5}))
	case s.from == s.to:
		c.add(&c.wires, path("wire", xy{x, c.y}, xy{x + 24, c.y}, xy{x + 24, c.y + 12}, xy{x + tipLength, c.y + 12}), tip(x+1, c.y+12, -1))
		c.y += 12
	default:
		c.add(&c.wires, path("wire", xy{x, c.y}, xy{x + heading*(reach-tipLength), c.y}))
		for _, each := range round {
			c.add(&c.wires, tip(c.x(each.to)-heading, c.y, heading))
		}
	}
	c.group = ""
	c.y += rowGap
}

// label writes beside the sender, over the reach of the arrow.
func (c *canvas) label(s *step, reach int) {
	const inset = 9
	what, why := []span{{"kind", s.label() + " "}}, s.event.Why
	if s.event.Text != "" {
		what = append(what, span{"text", s.event.Text + " "})
	}
	if s.lost {
		why = strings.TrimPrefix(why+"; not received", "; ")
	}
	x := c.x(s.from)
	left := func(line) int { return x + inset }
	if s.from == s.to {
		reach = min(c.gap, c.width-x)
	} else if s.heading() < 0 {
		left = func(l line) int { return x - inset - l.pixels() }
	}
	room := reach - 2*inset
	lines := wrap(room, append(what, span{"why", why})...)
	if len(lines) > 1 && why != "" {
		lines = append(wrap(room, what...), wrap(room, span{"why", why})...)
	}
	c.write(lines, left, true)
}

func (c *canvas) freeTrack(to *lane) int {
	const tracks = 8
	var taken [tracks]bool
	for s, d := range c.flying {
		taken[d.track] = taken[d.track] || s.to == to
	}
	return max(slices.Index(taken[:], false), 0)
}

// arrival draws a late message: across, down beside the receiver, and in.
func (c *canvas) arrival(s *step) {
	d, heading := c.flying[s], s.heading()
	delete(c.flying, s)
	end := c.x(s.to) - heading
	track := end - heading*(tipLength+8+5*d.track)
	c.group = s.class()
	c.add(&c.wires, path("wire", xy{c.x(s.from), d.y}, xy{track, d.y}, xy{track, c.y}, xy{end - heading*tipLength, c.y}), tip(end, c.y, heading))
	c.group = ""
	c.y += rowGap
}
