package report

import (
	"bufio"
	"iter"
	"strings"

	"github.com/rivo/uniseg"

	"github.com/ringdht/ringdht/internal/text"
)

// maxWidth keeps one long cell from pushing a whole column off the screen.
const maxWidth = 40

// writeColumns writes indented rows. The indent is what tells a detail from a
// result line, whatever text it holds.
func writeColumns(out *bufio.Writer, rows iter.Seq[[]string]) {
	var widths []int
	for row := range rows {
		for i := 0; i < len(row)-1; i++ {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], min(maxWidth, uniseg.StringWidth(text.Escape(row[i]))))
		}
	}
	for row := range rows {
		line := append(out.AvailableBuffer(), "  "...)
		padding := 0
		for i, cell := range row {
			if cell = text.Escape(cell); cell != "" {
				line = append(append(line, strings.Repeat(" ", padding)...), cell...)
				padding = 0
			}
			if i < len(row)-1 {
				padding += max(0, widths[i]-uniseg.StringWidth(cell)) + 3
			}
		}
		if _, err := out.Write(append(line, '\n')); err != nil {
			return // Flush reports it
		}
	}
}
