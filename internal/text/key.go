package text

import (
	"strings"
	"unicode"
)

// IsBinaryKey reports whether a key has control characters, and would be changed by
// trimming. A text table refuses such a key, since trimming makes one key of several.
func IsBinaryKey(key string) bool {
	return len(strings.TrimSpace(key)) < len(key) && strings.ContainsFunc(key, unicode.IsControl)
}
