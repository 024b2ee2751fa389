package report

import (
	"bytes"
	"strings"

	"github.com/rivo/uniseg"

	"github.com/ringdht/ringdht/internal/text"
)

// maxWidth keeps one long cell from pushing a whole column off the screen.
const maxWidth = 40

// writeColumns writes indented rows. The indent is what tells a detail from a
// result line, whatever text it holds.
func writeColumns(b *bytes.Buffer, rows [][]string) {
	var widths []int
	for _, row := range rows {
		for i := 0; i < len(row)-1; i++ {
			if i == len(widths) {
				widths = append(widths, 0)
			}
			widths[i] = max(widths[i], min(maxWidth, uniseg.StringWidth(text.Escape(row[i]))))
		}
	}
	for _, row := range rows {
		b.WriteString("  ")
		padding := 0
		for i, cell := range row {
			if cell = text.Escape(cell); cell != "" {
				b.WriteString(strings.Repeat(" ", padding) + cell)
				padding = 0
			}
			if i < len(row)-1 {
				padding += max(0, widths[i]-uniseg.StringWidth(cell)) + 3
			}
		}
		b.WriteByte('\n')
	}
}
