package grammar

import (
	"errors"
	"strings"
	"unicode"
)

// ErrOpenQuote is the error of a line that cannot be split.
var ErrOpenQuote = errors.New("a quote is not closed")

// CutWord returns the first word of a line, and the rest without the spaces around it.
func CutWord(line string) (word, rest string) {
	line = strings.TrimSpace(line)
	if i := strings.IndexFunc(line, unicode.IsSpace); i >= 0 {
		return line[:i], strings.TrimSpace(line[i:])
	}
	return line, ""
}

// Split cuts a line into words. A quote opens only at the start of a word or
// after its first "=", so that apostrophes and inch marks are plain text. Outside
// quotes a backslash escapes only a space, so that Windows paths need no care.
func Split(line string) (words []string, err error) {
	for line = strings.TrimLeft(line, " \t"); line != ""; line = strings.TrimLeft(line, " \t") {
		var word strings.Builder
		for mayOpen, named := true, false; line != "" && !isBlank(line[0]); {
			c := line[0]
			switch {
			case mayOpen && isQuote(c):
				if line, err = readQuoted(&word, line); err != nil {
					return nil, err
				}
			case strings.HasPrefix(line, `\ `):
				word.WriteByte(' ')
				line = line[2:]
			default:
				word.WriteByte(c)
				line = line[1:]
			}
			mayOpen, named = c == '=' && !named, named || c == '='
		}
		words = append(words, word.String())
	}
	return words, nil
}

// readQuoted copies the quoted text that starts line, and returns what follows.
// A quote closes only at the end of a word or before "=".
func readQuoted(word *strings.Builder, line string) (rest string, _ error) {
	quote := line[0]
	for i := 1; i < len(line); i++ {
		c, rest := line[i], line[i+1:]
		switch {
		case c == quote && (rest == "" || isBlank(rest[0]) || rest[0] == '='):
			return rest, nil
		case quote == '"' && c == '\\' && rest != "" && (rest[0] == '"' || rest[0] == '\\'):
			i++
		}
		word.WriteByte(line[i])
	}
	return "", ErrOpenQuote
}

func isBlank(c byte) bool { return c == ' ' || c == '\t' }

func isQuote(c byte) bool { return c == '"' || c == '\'' }

// Unquote reads the rest of a line as one text, around which quotes are optional.
func Unquote(rest string) string {
	if rest == "" || !isQuote(rest[0]) {
		return rest
	}
	var text strings.Builder
	if after, err := readQuoted(&text, rest); err == nil && after == "" {
		return text.String()
	}
	// An apostrophe may end a word inside single quotes.
	if inner, ok := strings.CutSuffix(rest[1:], "'"); ok && rest[0] == '\'' {
		return inner
	}
	return rest
}

// Quote writes text so that Split and Unquote read it back as it is.
func Quote(text string) string {
	if text != "" && !strings.ContainsAny(text, " \t\"'&") {
		return text
	}
	return `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(text) + `"`
}
