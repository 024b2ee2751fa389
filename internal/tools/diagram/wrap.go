package diagram

import (
	"strings"

	"golang.org/x/text/width"

	"github.com/ringdht/ringdht/internal/text"
)

// charWidth is the advance, in pixels, of the monospaced font that labels are
// set in. It lets text be measured without knowing the reader's fonts.
const charWidth = 6.65

// span is text in one style; class is its name in the style sheet.
type span struct{ class, text string }

type line []span

func columns(s string) (n int) {
	for _, r := range s {
		n++
		if kind := width.LookupRune(r).Kind(); kind == width.EastAsianWide || kind == width.EastAsianFullwidth {
			n++
		}
	}
	return n
}

func (l line) pixels() int {
	n := 0
	for _, s := range l {
		n += columns(s.text)
	}
	return int(float64(n)*charWidth + 0.5)
}

// wrap breaks spans into lines, between words where it can. It returns at least
// one line. A span that would fit on a line of its own is not broken.
func wrap(pixels int, spans ...span) []line {
	limit := max(int(float64(pixels)/charWidth), 4)
	lines, used := []line{nil}, 0
	for _, s := range spans {
		escaped := text.Escape(s.text)
		pieces := strings.SplitAfter(escaped, " ")
		if columns(escaped) <= limit {
			pieces = []string{escaped}
		}
		for _, piece := range pieces {
			for piece != "" {
				head := clip(piece, limit)
				if used > 0 && used+columns(strings.TrimRight(head, " ")) > limit {
					lines, used = append(lines, nil), 0
				}
				lines[len(lines)-1] = lines[len(lines)-1].add(s.class, head)
				piece, used = piece[len(head):], used+columns(head)
			}
		}
	}
	for _, l := range lines {
		if len(l) > 0 {
			l[len(l)-1].text = strings.TrimRight(l[len(l)-1].text, " ")
		}
	}
	return lines
}

func (l line) add(class, s string) line {
	if last := len(l) - 1; last >= 0 && l[last].class == class {
		l[last].text += s
		return l
	}
	return append(l, span{class, s})
}

// clip returns as much of s as fits in limit columns, and the spaces after that.
func clip(s string, limit int) string {
	for i, r := range s {
		if limit -= columns(string(r)); limit < 0 && r != ' ' {
			return s[:i]
		}
	}
	return s
}
