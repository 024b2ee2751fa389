package lab

import (
	"image/color"
	"math"
	"slices"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
	"golang.org/x/text/number"
	"gonum.org/v1/plot"
	"gonum.org/v1/plot/font"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/vg"
	"gonum.org/v1/plot/vg/draw"
)

// The colours differ in lightness as well as in hue, for colour-blind readers.
var (
	blue   = color.NRGBA{R: 0x00, G: 0x5a, B: 0xa0, A: 0xff}
	orange = color.NRGBA{R: 0xe6, G: 0x8a, B: 0x00, A: 0xff}
	green  = color.NRGBA{R: 0x00, G: 0x9e, B: 0x73, A: 0xff}
	ink    = color.NRGBA{R: 0x22, G: 0x22, B: 0x22, A: 0xff}
	faint  = color.NRGBA{R: 0xcc, G: 0xcc, B: 0xcc, A: 0xff}
)

// mostDots is the most points of a series that each get a dot.
const mostDots = 16

// point is a value, and in a band also the range around it.
type point struct{ x, y, low, high float64 }

// look is how a series is drawn, and what the legend calls it.
type look struct {
	label        string
	colour       color.NRGBA
	band, dashed bool
}

// guide is the look of a line that measurements are compared with.
func guide(label string) look { return look{label: label, colour: ink, dashed: true} }

func (l look) line() draw.LineStyle {
	if l.dashed {
		return draw.LineStyle{Color: l.colour, Width: 1.2, Dashes: []vg.Length{5, 4}}
	}
	return draw.LineStyle{Color: l.colour, Width: 2}
}

func (l look) fill() color.NRGBA {
	l.colour.A = 0x28
	return l.colour
}

type series struct {
	look
	points []point
}

// axis is linear if its base is zero, and otherwise has a tick at each power of it.
type axis struct {
	label string
	base  float64
}

// panel is one pair of axes.
type panel struct {
	title  string
	x, y   axis
	series []series
	// top, if not zero, is a value that the vertical axis must reach.
	top float64
}

// logFloor is where a logarithmic vertical axis starts.
const logFloor = 100

func (p panel) highest() float64 {
	top := p.top
	for _, s := range p.series {
		for _, at := range s.points {
			top = max(top, at.y, at.high)
		}
	}
	return top
}

func sans(size vg.Length) font.Font {
	return font.Font{Typeface: "Liberation", Variant: "Sans", Size: size}
}

// grouped writes a number with commas between the thousands.
func grouped(x float64) string {
	return message.NewPrinter(language.English).Sprint(number.Decimal(x))
}

// Ticks marks the powers of the base, or on a linear axis about five round numbers.
func (a axis) Ticks(least, most float64) (ticks []plot.Tick) {
	mark := func(v float64) {
		if v >= least {
			ticks = append(ticks, plot.Tick{Value: v, Label: grouped(v)})
		}
	}
	if a.base > 0 {
		v := 1.0
		for ; v <= most; v *= a.base {
			mark(v)
		}
		// The end gets a mark too, if that has room beside the last power.
		if most > v*math.Pow(a.base, -0.55) {
			mark(most)
		}
		return ticks
	}
	step := math.Pow(10, math.Floor(math.Log10(most))-1)
	for _, factor := range []float64{1, 2, 5, 10, 20} {
		if most/(step*factor) <= 7 {
			step *= factor
			break
		}
	}
	for i := 0.0; i*step <= most; i++ {
		mark(i * step)
	}
	return ticks
}

func (a axis) apply(to *plot.Axis) {
	to.Label.Text, to.Label.TextStyle.Font, to.Label.Padding = a.label, sans(11), 4
	to.Tick.Marker, to.Tick.Label.Font, to.Tick.Length = a, sans(10), 4
	if a.base > 0 {
		to.Scale = plot.LogScale{}
	}
}

func (p panel) plot() (*plot.Plot, error) {
	out := plot.New()
	out.BackgroundColor = nil
	out.Title.Text, out.Title.TextStyle.Font, out.Title.Padding = p.title, sans(13), 4
	p.x.apply(&out.X)
	p.y.apply(&out.Y)
	grid := plotter.NewGrid()
	grid.Vertical.Color, grid.Horizontal.Color = faint, faint
	out.Add(grid)
	for _, s := range p.series {
		if err := s.addTo(out); err != nil {
			return nil, err
		}
	}
	if out.Y.Min, out.Y.Max = 0, p.highest()*1.08; p.y.base > 0 {
		out.Y.Min, out.Y.Max = logFloor, math.Pow(p.y.base, math.Ceil(math.Log(p.highest())/math.Log(p.y.base)))
	}
	return out, nil
}

func (s series) addTo(out *plot.Plot) error {
	var middle, low, high plotter.XYs
	for _, p := range s.points {
		middle, low, high = append(middle, plotter.XY{X: p.x, Y: p.y}), append(low, plotter.XY{X: p.x, Y: p.low}), append(high, plotter.XY{X: p.x, Y: p.high})
	}
	if s.band {
		slices.Reverse(low)
		band, err := plotter.NewPolygon(slices.Concat(high, low))
		if err != nil {
			return err
		}
		band.Color, band.LineStyle = s.fill(), draw.LineStyle{Color: s.colour, Width: 0.5}
		out.Add(band)
	}
	line, dots, err := plotter.NewLinePoints(middle)
	if err != nil {
		return err
	}
	line.LineStyle, dots.GlyphStyle = s.line(), draw.GlyphStyle{Color: s.colour, Radius: 2.5, Shape: draw.CircleGlyph{}}
	if out.Add(line); !s.dashed && len(middle) <= mostDots {
		out.Add(dots)
	}
	return nil
}
