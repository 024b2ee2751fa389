package diagram

import (
	"fmt"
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

func tip(x, y, heading int) string {
	return fmt.Sprintf(`<path class="tip" d="M%d %dl%d -4v8z"/>`, x, y, -heading*tipLength)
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
	c.label(s, reach)
	c.y += 4
	x, heading := c.x(s.from), s.heading()
	fmt.Fprintf(&c.wires, `<g class="%s"><circle class="tip" cx="%d" cy="%d" r="3"/>`, s.class(), x, c.y)
	switch {
	case s.late:
		c.flying[s] = departure{y: c.y, track: c.freeTrack(s.to)}
	case s.lost:
		length := heading * (reach - shortfall)
		fmt.Fprintf(&c.wires, `<path class="wire" d="M%d %dh%d"/><path class="cross" d="M%d %dl10 10m0 -10l-10 10"/>`, x, c.y, length, x+length-5, c.y-5)
	case s.from == s.to:
		fmt.Fprintf(&c.wires, `<path class="wire" d="M%d %dh24v12h-%d"/>%s`, x, c.y, 24-tipLength, tip(x+1, c.y+12, -1))
		c.y += 12
	default:
		fmt.Fprintf(&c.wires, `<path class="wire" d="M%d %dh%d"/>`, x, c.y, heading*(reach-tipLength))
		for _, each := range round {
			c.wires.WriteString(tip(c.x(each.to)-heading, c.y, heading))
		}
	}
	c.wires.WriteString("</g>\n")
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
	fmt.Fprintf(&c.front, `<g class="%s">`, s.class())
	c.write(lines, left, true)
	c.front.WriteString("</g>\n")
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
	fmt.Fprintf(&c.wires, `<g class="%s"><path class="wire" stroke-linejoin="round" d="M%d %dH%dV%dH%d"/>%s</g>`+"\n",
		s.class(), c.x(s.from), d.y, end-heading*(tipLength+8+5*d.track), c.y, end-heading*tipLength, tip(end, c.y, heading))
	c.y += rowGap
}
