package grammar

import (
	"fmt"
	"regexp"
	"strings"
)

// FreeText is a command that takes the rest of its line as it stands, such as a key with spaces.
type FreeText interface {
	// Take reports whether the text is enough.
	Take(rest string) bool
}

// Fill reads what follows a verb into a pointer to a kong struct. If the verb takes paths
// and expand is not nil, each word goes through it. An error ends with the verb's usage.
func Fill[Command any](into Command, v Verb, rest string, expand func(string) string) error {
	if free, ok := any(into).(FreeText); ok {
		flags, text := cutOptions(rest, OptionsOf(into))
		if !free.Take(text) {
			return fmt.Errorf("usage: %s", v.Usage())
		}
		rest = flags
	}
	words, err := Split(rest)
	if v.Paths && expand != nil {
		for i, word := range words {
			words[i] = expand(word)
		}
	}
	if err == nil {
		err = ParseWords(into, words)
	}
	if err != nil {
		return fmt.Errorf("%w; usage: %s", err, v.Usage())
	}
	return nil
}

// cutOptions takes a command's own options, which all have a value, out of free text.
func cutOptions(line string, options []Option) (flags, text string) {
	for _, option := range options {
		pattern := regexp.MustCompile(`(^|\s+)` + option.Flag + `(=|\s+)("[^"]*"|'[^']*'|\S+)`)
		flags += " " + strings.Join(pattern.FindAllString(line, -1), " ")
		line = pattern.ReplaceAllString(line, "")
	}
	return flags, strings.TrimSpace(line)
}
