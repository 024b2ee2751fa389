package diagram

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"slices"
)

//go:embed style.css
var styleSheet string

// The measures of a drawing, in pixels.
const (
	margin     = 16
	lineHeight = 14
	rowGap     = 12
	headHeight = 40
	// The space between lanes shrinks from widestLane until the drawing fits
	// pageWidth, but not below narrowestLane.
	pageWidth     = 960
	widestLane    = 300
	narrowestLane = 184
	// edge is the room beside the outer lanes, and half the width of a note.
	edge = narrowestLane/2 - 4
	// leastWidth fits the key.
	leastWidth = 600
	// namesEvery keeps the nodes' names within a screen of any row.
	namesEvery = 1000
)

// canvas draws from the top down, in layers.
type canvas struct {
	lanes               []*lane
	width, gap, left, y int
	namedAt             int

	back, wires, front bytes.Buffer
	// foldTop is where the open fold began, or zero.
	foldTop int
	// flying holds the messages that have left and not yet arrived.
	flying map[*step]departure
	// used holds the classes that the key has to explain.
	used map[string]bool
}

// SVG draws the diagram. It brings its own background, light or dark as the reader prefers.
func (d *Diagram) SVG() []byte {
	c := &canvas{lanes: d.lanes, y: margin, flying: map[*step]departure{}, used: map[string]bool{}}
	gaps := len(d.lanes) - 1
	c.gap = min(widestLane, max(narrowestLane, (pageWidth-2*(margin+edge))/max(gaps, 1)))
	c.width = max(leastWidth, 2*(margin+edge)+gaps*c.gap)
	c.left = (c.width - gaps*c.gap) / 2
	c.title(d.title)
	top := c.y
	c.names()
	for rest := d.steps; len(rest) > 0; {
		if c.y-c.namedAt > namesEvery && c.foldTop == 0 && len(c.flying) == 0 && len(rest) > 8 {
			c.names()
		}
		rest = rest[c.row(rest):]
	}
	for _, l := range d.lanes {
		fmt.Fprintf(&c.back, `<path class="%s" d="M%d %dV%d"/>`+"\n", traced("life", l), c.x(l), top, c.y)
	}
	c.key()

	var b bytes.Buffer
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`+"\n", c.width, c.y)
	fmt.Fprintf(&b, "<title>%s</title>\n<style>\n%s</style>\n", xmlText(cmp.Or(d.title, "Time-space diagram")), styleSheet)
	fmt.Fprintf(&b, `<rect class="paper" x=".5" y=".5" width="%d" height="%d" rx="8"/>`+"\n", c.width-1, c.y-1)
	return slices.Concat(b.Bytes(), c.back.Bytes(), c.wires.Bytes(), c.front.Bytes(), []byte("</svg>\n"))
}

func (c *canvas) x(l *lane) int { return c.left + l.column*c.gap }

func traced(class string, l *lane) string {
	if l.traced {
		return class
	}
	return class + " untraced"
}

func (c *canvas) title(title string) {
	if title == "" {
		return
	}
	for _, l := range wrap((c.width-2*margin)*11/17, span{text: title}) {
		fmt.Fprintf(&c.front, `<text class="title" x="%d" y="%d">%s</text>`+"\n", margin+2, c.y+16, xmlText(l[0].text))
		c.y += 22
	}
	c.y += rowGap
}

func shorten(s string, limit int) string {
	if columns(s) <= limit {
		return s
	}
	return clip(s, limit-1) + "…"
}

func (c *canvas) names() {
	for _, l := range c.lanes {
		name, under := l.name, l.addr
		switch {
		case name == under:
			name = "unnamed"
		case under == "" && name == unnamed:
			under = "not registered"
		case under == "":
			under = "guest"
		}
		x := c.x(l)
		fmt.Fprintf(&c.front, `<g text-anchor="middle"><title>%s</title><rect class="%s" x="%d" y="%d" width="160" height="%d" rx="8"/>`,
			xmlText(name+", "+under), traced("head", l), x-80, c.y, headHeight)
		fmt.Fprintf(&c.front, `<text class="name" x="%d" y="%d">%s</text><text class="dim" x="%[1]d" y="%[4]d">%[5]s</text></g>`+"\n",
			x, c.y+18, xmlText(shorten(name, 17)), c.y+32, xmlText(shorten(under, 23)))
	}
	c.namedAt = c.y
	c.y += headHeight + rowGap
}

// row draws the first step, with any that can share its row, and returns how many it drew.
func (c *canvas) row(steps []*step) int {
	switch s := steps[0]; s.kind {
	case stepMessage:
		count := 1
		for count < len(steps) && sameRound(steps[:count], steps[count]) {
			count++
		}
		c.message(steps[:count])
		return count
	case stepNote:
		return c.notes(steps)
	case stepArrival:
		c.arrival(s.message)
	case stepFold:
		c.foldTop, c.y = c.y, c.y+6
		c.front.WriteString(`<g class="folded">` + "\n")
		c.write(wrap(c.width-4*margin, span{"why", s.event.Text}), func(line) int { return margin + 10 }, true)
		c.y += 6
	case stepFoldEnd:
		c.front.WriteString("</g>\n")
		fmt.Fprintf(&c.back, `<rect class="fold" x="%d" y="%d" width="%d" height="%d" rx="8"/>`+"\n",
			margin-6, c.foldTop, c.width-2*margin+12, c.y-c.foldTop-4)
		c.foldTop, c.y = 0, c.y+rowGap-4
	}
	return 1
}

// write sets lines of text. With blank, it first clears what is behind them.
func (c *canvas) write(lines []line, left func(line) int, blank bool) {
	for _, l := range lines {
		if blank {
			fmt.Fprintf(&c.front, `<rect class="blank" x="%d" y="%d" width="%d" height="%d"/>`, left(l)-2, c.y, l.pixels()+4, lineHeight)
		}
		fmt.Fprintf(&c.front, `<text x="%d" y="%d">`, left(l), c.y+lineHeight-3)
		for _, s := range l {
			fmt.Fprintf(&c.front, `<tspan class="%s">%s</tspan>`, s.class, xmlText(s.text))
		}
		c.front.WriteString("</text>\n")
		c.y += lineHeight
	}
}

// notes draws the leading notes side by side, for as long as their nodes differ.
func (c *canvas) notes(steps []*step) (count int) {
	top, bottom := c.y, c.y
	for ; count < len(steps) && steps[count].kind == stepNote; count++ {
		s := steps[count]
		if slices.ContainsFunc(steps[:count], func(earlier *step) bool { return earlier.from == s.from }) {
			break
		}
		lines := wrap(2*edge-12, span{"text", s.event.Text})
		width := slices.MaxFunc(lines, func(a, b line) int { return a.pixels() - b.pixels() }).pixels()
		left := c.x(s.from) - width/2
		fmt.Fprintf(&c.front, `<rect class="note" x="%d" y="%d" width="%d" height="%d" rx="4"/>`, left-6, top, width+12, len(lines)*lineHeight+8)
		c.y = top + 4
		c.write(lines, func(line) int { return left }, false)
		bottom = max(bottom, c.y+4)
	}
	c.y = bottom + rowGap
	return count
}

// key explains the kinds of arrow that were used.
func (c *canvas) key() {
	c.y += 20
	x := margin + 2
	for _, entry := range []span{
		{string(specified), "the specification's"}, {string(transaction), "the transaction's"}, {string(extension), "ringdht's own"},
		{replyClass, "reply"},
	} {
		if !c.used[entry.class] {
			continue
		}
		class := entry.class
		if class == replyClass {
			class += " ok"
		}
		fmt.Fprintf(&c.front, `<g class="%s"><path class="wire" d="M%d %dh22"/>%s</g><text class="key" x="%d" y="%d">%s</text>`+"\n",
			class, x, c.y, tip(x+30, c.y, 1), x+36, c.y+4, xmlText(entry.text))
		x += 56 + 6*len(entry.text)
	}
	c.y += margin + 4
}
