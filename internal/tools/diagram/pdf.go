package diagram

import (
	"bytes"
	"cmp"
	"math"
	"slices"
	"strings"

	"codeberg.org/go-fonts/liberation/liberationmonobold"
	"codeberg.org/go-fonts/liberation/liberationmonoitalic"
	"codeberg.org/go-fonts/liberation/liberationmonoregular"
	"codeberg.org/go-fonts/liberation/liberationsansbold"
	"codeberg.org/go-fonts/liberation/liberationsansregular"
	"codeberg.org/go-pdf/fpdf"
	"golang.org/x/image/font/sfnt"

	"github.com/ringdht/ringdht/internal/text"
)

// The measures of a page, in points.
const (
	a4Width, a4Height = 595, 842
	pageMargin        = 20
	// A pixel takes between leastScale and fullScale points. Below that, text is too small to read.
	leastScale, fullScale = 0.49, 0.75
)

// colour is 0xRRGGBB. The PDF has the light colours of style.css.
type colour int

func (c colour) rgb() (r, g, b int) { return int(c >> 16), int(c >> 8 & 0xff), int(c & 0xff) }

const ink, faint, white colour = 0x24292f, 0x59636e, 0xffffff

var messageColours = map[string]colour{"spec": 0x0a58ca, "txn": 0x66707b, "ext": 0x8a3fc0, "ok": 0x17773a, "bad": 0xc4202c}

var boxColours = map[string]struct{ fill, outline colour }{
	"head": {0xf1f4f8, 0xaab4c0}, "fold": {0xeef4ff, 0xb6cdf5}, "note": {0xfff8dc, 0xdcc26a},
}

func (s shape) is(class string) bool {
	return slices.Contains(strings.Fields(s.class+" "+s.group), class)
}

// colour is that of the message that the shape belongs to.
func (s shape) colour() colour {
	chosen := ink
	for class := range strings.FieldsSeq(s.group) {
		chosen = cmp.Or(messageColours[class], chosen)
	}
	return chosen
}

// printer draws shapes on the pages of a PDF.
type printer struct {
	*fpdf.Fpdf
	scale, left float64
	// top is the y that lies at the page's top margin.
	top int
	// fonts are those that have been embedded, by name.
	fonts map[string]*sfnt.Font
}

// PDF draws the diagram for printing, on as many pages as it takes.
func (d *Diagram) PDF() ([]byte, error) {
	c := d.layOut(math.MaxInt)
	scale := min(fullScale, max(leastScale, (a4Width-2*pageMargin)/float64(c.width)))
	width := max(a4Width, scale*float64(c.width)+2*pageMargin)
	p := printer{
		Fpdf:  fpdf.NewCustom(&fpdf.InitType{UnitStr: "pt", Size: fpdf.SizeType{Wd: width, Ht: a4Height}}),
		scale: scale, left: (width - scale*float64(c.width)) / 2, fonts: map[string]*sfnt.Font{},
	}
	p.SetTitle(p.printable("sansbold", text.Escape(cmp.Or(d.title, untitled))), true)
	p.SetLineJoinStyle("round")
	const heading = headHeight + rowGap
	starts := c.paginate(int((a4Height-2*pageMargin)/scale) - heading)
	for page, shapes := range byPage(c.shapes(), starts) {
		start, end := starts[page], starts[page+1]
		p.AddPage()
		p.top = 0
		if page > 0 {
			p.draw(c.heads(0))
			p.top = start - heading
		}
		// Lanes and late arrows run on from one page to the next.
		p.ClipRect(0, p.y(start), width, p.y(end)-p.y(start), false)
		p.draw(shapes)
		p.ClipEnd()
	}
	var b bytes.Buffer
	err := p.Output(&b)
	return b.Bytes(), err
}

// paginate returns the y at which each page starts, and then the end of the last.
// It cuts just above a row, unless one row is higher than a page.
func (c *canvas) paginate(height int) []int {
	const clearance = 5 // above a row, and below the arrowheads of the one before
	starts := []int{0}
	for start := 0; start+height < c.y; {
		end := start + height
		if i, _ := slices.BinarySearch(c.rowTops, end); i > 0 && c.rowTops[i-1]-clearance > start {
			end = c.rowTops[i-1] - clearance
		}
		start, starts = end, append(starts, end)
	}
	return append(starts, c.y)
}

func byPage(shapes []shape, starts []int) [][]shape {
	pages := make([][]shape, len(starts)-1)
	for _, s := range shapes {
		top, bottom := s.extent()
		after, _ := slices.BinarySearch(starts, top+1)
		for page := max(after-1, 0); page < len(pages) && starts[page] <= bottom; page++ {
			pages[page] = append(pages[page], s)
		}
	}
	return pages
}

func (p *printer) x(x int) float64 { return p.left + p.scale*float64(x) }
func (p *printer) y(y int) float64 { return pageMargin + p.scale*float64(y-p.top) }

func (p *printer) draw(shapes []shape) {
	for _, s := range shapes {
		switch s.form {
		case formBox:
			p.box(s)
		case formPath:
			p.path(s)
		case formText:
			p.text(s)
		}
	}
}

func (p *printer) pen(s shape, c colour, width float64) {
	var dashes []float64
	switch {
	case s.is("untraced"):
		dashes = []float64{3 * p.scale, 4 * p.scale}
	case s.is(replyClass) && s.is("wire"):
		dashes = []float64{6 * p.scale, 4 * p.scale}
	}
	p.SetDashPattern(dashes, 0)
	p.SetDrawColor(c.rgb())
	p.SetLineWidth(width * p.scale)
}

func (p *printer) box(s shape) {
	class, _, _ := strings.Cut(s.class, " ")
	colours, outlined := boxColours[class]
	style := "F"
	switch {
	case outlined:
		style = "FD"
		p.pen(s, colours.outline, 1)
	case s.is("tip"):
		colours.fill = s.colour()
	case s.is("folded"):
		colours.fill = boxColours["fold"].fill
	default:
		colours.fill = white
	}
	p.SetFillColor(colours.fill.rgb())
	x, y := p.x(s.points[0].x), p.y(s.points[0].y)
	p.RoundedRect(x, y, p.x(s.points[1].x)-x, p.y(s.points[1].y)-y, p.scale*float64(s.radius), "1234", style)
}

func (p *printer) path(s shape) {
	style := "D"
	switch {
	case s.is("tip"):
		style = "F"
		p.SetFillColor(s.colour().rgb())
	case s.is("life"):
		p.pen(s, 0xc5ced8, 1.5)
	case s.is("cross"):
		p.pen(s, messageColours["bad"], 2)
	case s.is(string(specified)):
		p.pen(s, s.colour(), 2)
	default:
		p.pen(s, s.colour(), 1.2)
	}
	p.MoveTo(p.x(s.points[0].x), p.y(s.points[0].y))
	for _, next := range s.points[1:] {
		p.LineTo(p.x(next.x), p.y(next.y))
	}
	p.DrawPath(style)
}

type textStyle struct {
	font   string
	pixels float64
	colour colour
}

var fontFiles = map[string][]byte{
	"mono": liberationmonoregular.TTF, "monobold": liberationmonobold.TTF, "monoitalic": liberationmonoitalic.TTF,
	"sans": liberationsansregular.TTF, "sansbold": liberationsansbold.TTF,
}

func (s shape) textStyle(class string) textStyle {
	switch {
	case class == "title":
		return textStyle{"sansbold", 17, ink}
	case class == "name":
		return textStyle{"sansbold", 14, ink}
	case class == "key":
		return textStyle{"sans", 12, faint}
	case class == "why":
		return textStyle{"monoitalic", 11, faint}
	case class == "dim" || s.is(string(transaction)):
		return textStyle{"mono", 11, faint}
	case class == "kind":
		return textStyle{"monobold", 11, s.colour()}
	}
	return textStyle{"mono", 11, ink}
}

func (p *printer) text(s shape) {
	x := p.x(s.points[0].x)
	for _, part := range s.text {
		style := s.textStyle(part.class)
		shown := p.printable(style.font, text.Escape(part.text))
		p.SetFont(style.font, "", style.pixels*p.scale)
		p.SetTextColor(style.colour.rgb())
		if s.is("name") || s.is("dim") {
			x -= p.GetStringWidth(shown) / 2
		}
		p.Text(x, p.y(s.points[0].y), shown)
		x += p.GetStringWidth(shown)
	}
}

// printable embeds a font at its first use, and puts a box for each character that it lacks.
func (p *printer) printable(name, s string) string {
	if p.fonts[name] == nil {
		font, err := sfnt.Parse(fontFiles[name])
		if err != nil {
			panic(err) // the fonts are part of the program
		}
		p.fonts[name] = font
		p.AddUTF8FontFromBytes(name, "", slices.Clone(fontFiles[name]))
	}
	return strings.Map(func(r rune) rune {
		if glyph, err := p.fonts[name].GlyphIndex(nil, r); err != nil || glyph == 0 || r > 0xffff {
			return '□'
		}
		return r
	}, s)
}
