package text

import "strings"

// Closest returns the first choice that starts with word, or else the one that
// word is a slip of the keys away from. It returns "" if there is none.
func Closest(word string, choices []string) (closest string) {
	const longest = 40
	if word = strings.ToLower(word); len(word) < 3 || len(word) > longest {
		return ""
	}
	least := 2 * (min(2, len(word)/3) + 1) // in half slips, so that a whole name beats a stem
	for _, choice := range choices {
		if strings.HasPrefix(choice, word) {
			return choice
		}
		stem, _, _ := strings.Cut(choice, "-")
		if d := min(2*slips(word, choice), 2*slips(word, stem)+1); d < least {
			closest, least = choice, d
		}
	}
	return closest
}

// slips counts the letters that were added, left out, mistyped or swapped with their neighbour.
func slips(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-2][j-2], d[i-1][j], d[i][j-1])
			default:
				d[i][j] = 1 + min(d[i-1][j-1], d[i-1][j], d[i][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}
