package diagram

import (
	"bytes"
	"cmp"
	_ "embed"
	"fmt"
	"html"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
)

//go:embed style.css
var styleSheet string

// SVG draws the diagram. It brings its own background, light or dark as the reader prefers.
func (d *Diagram) SVG() []byte {
	// The names are repeated so that they are within a screen of any row.
	c := d.layOut(1000)
	var b bytes.Buffer
	fmt.Fprintf(&b, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" viewBox="0 0 %[1]d %[2]d" role="img">`+"\n", c.width, c.y)
	fmt.Fprintf(&b, "<title>%s</title>\n<style>\n%s</style>\n", xmlText(cmp.Or(d.title, untitled)), styleSheet)
	fmt.Fprintf(&b, `<rect class="paper" x=".5" y=".5" width="%d" height="%d" rx="8"/>`+"\n", c.width-1, c.y-1)
	shapes := c.shapes()
	for i, s := range shapes {
		if s.group != "" && (i == 0 || shapes[i-1].group != s.group) {
			fmt.Fprintf(&b, `<g class="%s">`, s.group)
		}
		s.writeSVG(&b)
		if s.group != "" && (i == len(shapes)-1 || shapes[i+1].group != s.group) {
			b.WriteString("</g>\n")
		} else if s.group == "" {
			b.WriteString("\n")
		}
	}
	b.WriteString("</svg>\n")
	return b.Bytes()
}

func (s shape) writeSVG(b *bytes.Buffer) {
	at := s.points[0]
	switch s.form {
	case formBox:
		fmt.Fprintf(b, `<rect class="%s" x="%d" y="%d" width="%d" height="%d"`, s.class, at.x, at.y, s.points[1].x-at.x, s.points[1].y-at.y)
		if s.radius > 0 {
			fmt.Fprintf(b, ` rx="%d"`, s.radius)
		}
		if s.tooltip != "" {
			fmt.Fprintf(b, `><title>%s</title></rect>`, xmlText(s.tooltip))
		} else {
			b.WriteString("/>")
		}
	case formPath:
		fmt.Fprintf(b, `<path class="%s" d="M%d %d`, s.class, at.x, at.y)
		for _, p := range s.points[1:] {
			fmt.Fprintf(b, "L%d %d", p.x, p.y)
		}
		b.WriteString(`"/>`)
	case formText:
		if s.class != "" {
			fmt.Fprintf(b, `<text class="%s" x="%d" y="%d">%s</text>`, s.class, at.x, at.y, xmlText(s.text[0].text))
			return
		}
		fmt.Fprintf(b, `<text x="%d" y="%d">`, at.x, at.y)
		for _, part := range s.text {
			fmt.Fprintf(b, `<tspan class="%s">%s</tspan>`, part.class, xmlText(part.text))
		}
		b.WriteString("</text>")
	}
}

// xmlText escapes markup, control characters, and the two code points that XML forbids.
func xmlText(s string) string {
	return html.EscapeString(noncharacters.Replace(text.Escape(s)))
}

var noncharacters = strings.NewReplacer("\uFFFE", `\ufffe`, "\uFFFF", `\uffff`)
