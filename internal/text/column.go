package text

import (
	"slices"

	"golang.org/x/text/cases"

	"github.com/ringdht/ringdht/pkg/ring"
)

// MatchColumn finds a column by its exact name, or else by one that differs only
// in letter case, surrounding spaces or the composition of accents.
func MatchColumn(columns []string, name string) (int, bool) {
	i := slices.Index(columns, name)
	if i < 0 {
		folded := FoldName(name)
		i = slices.IndexFunc(columns, func(column string) bool { return FoldName(column) == folded })
	}
	return i, i >= 0
}

// FoldName is the form in which two names of one column are equal.
func FoldName(name string) string {
	return ring.NormalizeKey(cases.Fold().String(ring.NormalizeKey(name)))
}
