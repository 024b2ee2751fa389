package resp

import "github.com/ringdht/ringdht/pkg/protocol"

// checkPattern bounds the work of matches. A key with every byte escaped still fits.
func checkPattern(pattern string) refusal {
	if len(pattern) > 2*protocol.MaxKeyBytes {
		return "ERR the pattern is longer than 2 KiB"
	}
	return ""
}

// matches reports whether text fits a pattern of *, ?, [sets] and \escapes, byte by
// byte. It goes back only to the last star, so no pattern takes exponential time.
func matches(pattern, text string) bool {
	var starPattern, starText string
	for starred := false; ; {
		switch {
		case pattern == "*":
			return true
		case pattern != "" && pattern[0] == '*':
			pattern = pattern[1:]
			starred, starPattern, starText = true, pattern, text
			continue
		case text == "":
			return pattern == ""
		case pattern != "":
			if rest, ok := matchByte(pattern, text[0]); ok {
				pattern, text = rest, text[1:]
				continue
			}
		}
		if !starred {
			return false
		}
		starText = starText[1:]
		pattern, text = starPattern, starText
	}
}

// matchByte takes the first element off a pattern, and reports whether b fits it.
func matchByte(pattern string, b byte) (rest string, ok bool) {
	switch {
	case pattern[0] == '?':
		return pattern[1:], true
	case pattern[0] == '\\' && len(pattern) > 1:
		return pattern[2:], pattern[1] == b
	case pattern[0] != '[':
		return pattern[1:], pattern[0] == b
	}
	set := pattern[1:]
	negated := set != "" && set[0] == '^'
	if negated {
		set = set[1:]
	}
	for set != "" && set[0] != ']' {
		low, high, size := set[0], set[0], 1
		if set[0] == '\\' && len(set) > 1 {
			low, high, size = set[1], set[1], 2
		} else if len(set) > 2 && set[1] == '-' {
			low, high, size = min(set[0], set[2]), max(set[0], set[2]), 3
		}
		ok, set = ok || low <= b && b <= high, set[size:]
	}
	return set[min(1, len(set)):], ok != negated
}
