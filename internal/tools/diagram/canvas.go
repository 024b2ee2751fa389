package diagram

import "slices"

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
)

// canvas draws from the top down, in layers.
type canvas struct {
	lanes               []*lane
	width, gap, left, y int
	namedAt             int

	back, wires, front []shape
	// group has the classes that new shapes inherit.
	group string
	// rowTops lists where each row begins, and so where a page may.
	rowTops []int
	// foldTop is where the open fold began, or zero.
	foldTop int
	// flying holds the messages that have left and not yet arrived.
	flying map[*step]departure
	// used holds the classes that the key has to explain.
	used map[string]bool
}

// layOut places every shape. It repeats the nodes' names about once in namesEvery pixels.
func (d *Diagram) layOut(namesEvery int) *canvas {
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
		c.rowTops = append(c.rowTops, c.y)
		rest = rest[c.row(rest):]
	}
	for _, l := range d.lanes {
		c.add(&c.back, path(traced("life", l), xy{c.x(l), top}, xy{c.x(l), c.y}))
	}
	c.key()
	return c
}

// shapes returns all shapes, each after those that it covers.
func (c *canvas) shapes() []shape { return slices.Concat(c.back, c.wires, c.front) }

func (c *canvas) add(layer *[]shape, shapes ...shape) {
	for _, s := range shapes {
		s.group = c.group
		*layer = append(*layer, s)
	}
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
		c.add(&c.front, words("title", xy{margin + 2, c.y + 16}, l[0].text))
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
	c.front = append(c.front, c.heads(c.y)...)
	c.namedAt = c.y
	c.y += headHeight + rowGap
}

// heads returns a box with each node's name.
func (c *canvas) heads(y int) (shapes []shape) {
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
		head := box(traced("head", l), xy{x - 80, y}, xy{160, headHeight}, 8)
		head.tooltip = name + ", " + under
		shapes = append(shapes, head, words("name", xy{x, y + 18}, shorten(name, 17)), words("dim", xy{x, y + 32}, shorten(under, 23)))
	}
	return shapes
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
		c.write(wrap(c.width-4*margin, span{"why", s.event.Text}), func(line) int { return margin + 10 }, true)
		c.y += 6
	case stepFoldEnd:
		c.add(&c.back, box("fold", xy{margin - 6, c.foldTop}, xy{c.width - 2*margin + 12, c.y - c.foldTop - 4}, 8))
		c.foldTop, c.y = 0, c.y+rowGap-4
	}
	return 1
}

// write sets lines of text. With blank, it first clears what is behind them.
func (c *canvas) write(lines []line, left func(line) int, blank bool) {
	for _, l := range lines {
		if blank {
			class := "blank"
			if c.foldTop != 0 {
				class = "blank folded"
			}
			c.add(&c.front, box(class, xy{left(l) - 2, c.y}, xy{l.pixels() + 4, lineHeight}, 0))
		}
		c.add(&c.front, shape{form: formText, points: []xy{{left(l), c.y + lineHeight - 3}}, text: l})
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
		c.add(&c.front, box("note", xy{left - 6, top}, xy{width + 12, len(lines)*lineHeight + 8}, 4))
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
		c.group = entry.class
		if c.group == replyClass {
			c.group += " ok"
		}
		c.add(&c.front, path("wire", xy{x, c.y}, xy{x + 22, c.y}), tip(x+30, c.y, 1))
		c.group = ""
		c.add(&c.front, words("key", xy{x + 36, c.y + 4}, entry.text))
		x += 56 + 6*len(entry.text)
	}
	c.y += margin + 4
}
