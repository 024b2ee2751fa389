package diagram

import (
	"bytes"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
)

// Text writes the diagram as a transcript, one line a step.
func (d *Diagram) Text() []byte {
	var b bytes.Buffer
	if d.title != "" {
		fmt.Fprintf(&b, "# %s\n", text.Escape(d.title))
	}
	width, margin := 0, ""
	for _, l := range d.lanes {
		width = max(width, utf8.RuneCountInString(l.name))
	}
	for _, s := range d.steps {
		var line string
		switch s.kind {
		case stepMessage:
			line = fmt.Sprintf("%s%-*s → %-*s  %s", margin, width, s.from.name, width, s.to.name, s.sentence())
			if s.lost {
				line += " [not received]"
			}
		case stepArrival:
			line = fmt.Sprintf("%-*s ← %-*s  %s arrives only now", width, s.to.name, width, s.message.from.name, s.label())
		case stepNote:
			line = fmt.Sprintf("%s%-*s  * %s", margin, 2*width+3, s.from.name, s.event.Text)
		case stepFold:
			line, margin = "┌ "+s.event.Text, "│ "
		case stepFoldEnd:
			line, margin = "└", ""
		}
		b.WriteString(text.Escape(line) + "\n")
	}
	return b.Bytes()
}

// Mermaid writes the diagram as a sequence diagram. Those have only level arrows,
// so each message stands where it was sent.
func (d *Diagram) Mermaid() []byte {
	var b bytes.Buffer
	b.WriteString("sequenceDiagram\n")
	if d.title != "" {
		fmt.Fprintf(&b, "    title %s\n", mermaidText(d.title))
	}
	for _, l := range d.lanes {
		fmt.Fprintf(&b, "    participant n%d as %s\n", l.column, mermaidText(l.name))
	}
	for _, s := range d.steps {
		switch s.kind {
		case stepMessage:
			fmt.Fprintf(&b, "    n%d%sn%d: %s\n", s.from.column, mermaidArrow(s), s.to.column, mermaidText(s.sentence()))
		case stepNote:
			fmt.Fprintf(&b, "    Note over n%d: %s\n", s.from.column, mermaidText(s.event.Text))
		case stepFold:
			fmt.Fprintf(&b, "    loop %s\n", mermaidText(s.event.Text))
		case stepFoldEnd:
			b.WriteString("    end\n")
		}
	}
	return b.Bytes()
}

func mermaidArrow(s *step) string {
	line := "-"
	if s.event.Reply != "" {
		line = "--"
	}
	switch {
	case s.lost:
		return line + "x"
	case s.family() == specified:
		return line + ">>"
	}
	return line + ")"
}

// mermaidText writes as an entity whatever Mermaid, HTML or Markdown could take
// for syntax. Mermaid's own placeholders for entities are made of ﬂ, ° and ¶.
func mermaidText(s string) string {
	var b strings.Builder
	for _, r := range text.Escape(s) {
		if r != 'ﬂ' && unicode.In(r, unicode.L, unicode.N, unicode.M) || strings.ContainsRune(` -.,()=/'"×`, r) {
			b.WriteRune(r)
		} else {
			fmt.Fprintf(&b, "#%d;", r)
		}
	}
	if strings.TrimSpace(b.String()) == "" {
		return "#32;"
	}
	return b.String()
}
