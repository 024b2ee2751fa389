package lab

import (
	"bytes"
	"fmt"
	"html"
	"image/color"
	"regexp"
	"slices"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
	"gonum.org/v1/plot/vg/vgsvg"
)

// svgMark opens every plot, and tells it from a file that must not be replaced.
const svgMark = "<!-- Written by dhtctl lab -->\n"

// The layout, in points.
const (
	pageWidth   vg.Length = 660
	panelHeight vg.Length = 205
	headHeight  vg.Length = 78
	margin      vg.Length = 14
)

// figure is one SVG file: a heading, one legend, and rows of panels.
type figure struct {
	title, note string
	panels      [][]panel
}

func (f figure) svg(seed uint64) ([]byte, error) {
	plots := make([][]*plot.Plot, len(f.panels))
	for i, row := range f.panels {
		for _, p := range row {
			made, err := p.plot()
			if err != nil {
				return nil, fmt.Errorf("plot of %s: %w", f.title, err)
			}
			plots[i] = append(plots[i], made)
		}
	}
	canvas := vgsvg.New(pageWidth, headHeight+panelHeight*vg.Length(len(plots))+margin)
	page := draw.New(canvas)
	page.SetColor(color.White)
	page.Fill(page.Path())
	f.drawHead(page, seed)
	tiles := draw.Tiles{
		Rows: len(plots), Cols: len(overlays), PadX: 2 * margin, PadY: margin,
		PadTop: headHeight, PadBottom: margin, PadLeft: margin, PadRight: margin,
	}
	for i, row := range plot.Align(plots, tiles, page) {
		for j, tile := range row {
			plots[i][j].Draw(tile)
		}
	}
	var out bytes.Buffer
	if _, err := canvas.WriteTo(&out); err != nil {
		return nil, err
	}
	return compact(out.Bytes(), f.title), nil
}

// legend lists each look once.
func (f figure) legend() (looks []look) {
	for _, p := range slices.Concat(f.panels...) {
		for _, s := range p.series {
			if !slices.Contains(looks, s.look) {
				looks = append(looks, s.look)
			}
		}
	}
	return looks
}

func (f figure) drawHead(page draw.Canvas, seed uint64) {
	style := func(size vg.Length) draw.TextStyle {
		return draw.TextStyle{Color: ink, Font: sans(size), YAlign: draw.YCenter, Handler: plot.DefaultTextHandler}
	}
	top, corner := page.Max.Y, style(9)
	corner.XAlign = draw.XRight
	page.FillText(style(16), vg.Point{X: margin, Y: top - 18}, f.title)
	page.FillText(corner, vg.Point{X: pageWidth - margin, Y: top - 18}, fmt.Sprintf("simulator, seed %d", seed))
	page.FillText(style(11), vg.Point{X: margin, Y: top - 39}, f.note)

	const swatch, gap = 24, 6
	x, y := margin, top-60
	for _, l := range f.legend() {
		if l.band {
			page.FillPolygon(l.fill(), []vg.Point{{X: x, Y: y - 6}, {X: x + swatch, Y: y - 6}, {X: x + swatch, Y: y + 6}, {X: x, Y: y + 6}})
		}
		page.StrokeLine2(l.line(), x, y, x+swatch, y)
		page.FillText(style(11), vg.Point{X: x + swatch + gap, Y: y + 1}, l.label)
		x += swatch + style(11).Width(l.label) + 4*gap
	}
}

var (
	// fontStyle is repeated in every text, and names a font that few readers have.
	fontStyle = regexp.MustCompile(`font-family:[^;]*;font-variant:[^;]*;font-weight:[^;]*;font-style:[^;]*;`)
	svgTag    = regexp.MustCompile(`(?s)^.*?<svg([^>]*)>`)
	tagBreak  = regexp.MustCompile(`\n\s+`)
)

// compact marks and titles a drawing, and names its font once, with stand-ins
// whose letters have the same widths.
func compact(drawing []byte, title string) []byte {
	tag := svgTag.FindSubmatch(drawing)
	head := fmt.Appendf(nil, "%s<svg%s font-family=\"Liberation Sans,Arial,Helvetica,sans-serif\">\n<title>%s</title>", svgMark, tag[1], html.EscapeString(title))
	return tagBreak.ReplaceAll(append(head, fontStyle.ReplaceAll(drawing[len(tag[0]):], nil)...), []byte(" "))
}
