package text

// Clip cuts s to a number of characters, and marks the cut.
func Clip(s string, limit int) string {
	for i := range s {
		if limit--; limit < 0 {
			return s[:i] + "…"
		}
	}
	return s
}
