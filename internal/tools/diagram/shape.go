package diagram

// xy is a position in pixels, from the top left.
type xy struct{ x, y int }

type form uint8

const (
	// formBox has its top left and bottom right corners as points.
	formBox form = iota
	// formPath joins its points with straight lines.
	formPath
	// formText has one point, on its baseline.
	formText
)

// shape is one thing to draw, in SVG or in PDF. Its class, and the classes of the
// message that it belongs to, choose its style from style.css or from pdf.go.
type shape struct {
	form         form
	class, group string
	points       []xy
	radius       int
	text         line
	tooltip      string
}

func box(class string, corner, size xy, radius int) shape {
	return shape{form: formBox, class: class, points: []xy{corner, {corner.x + size.x, corner.y + size.y}}, radius: radius}
}

func path(class string, points ...xy) shape {
	return shape{form: formPath, class: class, points: points}
}

// words is text in a single style.
func words(class string, at xy, text string) shape {
	return shape{form: formText, class: class, points: []xy{at}, text: line{{class, text}}}
}

// extent returns the highest and the lowest y of the shape's points.
func (s shape) extent() (top, bottom int) {
	top, bottom = s.points[0].y, s.points[0].y
	for _, p := range s.points {
		top, bottom = min(top, p.y), max(bottom, p.y)
	}
	return top, bottom
}
