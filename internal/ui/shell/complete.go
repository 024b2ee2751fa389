package shell

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/text"
)

// shownChoices bounds the list that an ambiguous Tab prints.
const shownChoices = 60

func (e *editor) onKey(line string, pos int, key rune) (string, int, bool) {
	if key != '\t' {
		return "", 0, false
	}
	head, choices := completeLine(line[:pos])
	if len(choices) > shownChoices {
		choices = append(choices[:shownChoices], "…")
	}
	if head == line[:pos] && len(choices) > 1 {
		_, _ = fmt.Fprintln(e, " ", strings.Join(choices, "  ")) // the line stays as it is
	}
	return head + line[pos:], len(head), true
}

// completeLine extends the last word of head as far as its choices agree.
func completeLine(head string) (string, []string) {
	start := len(head)
	for start > 0 && (head[start-1] != ' ' || strings.HasSuffix(head[:start], `\ `)) {
		start--
	}
	word := head[start:]
	choices := slices.DeleteFunc(candidates(strings.Fields(head[:start]), word), func(c string) bool { return !strings.HasPrefix(c, word) })
	if len(choices) == 0 {
		return head, nil
	}
	common := choices[0]
	for _, choice := range choices {
		for !strings.HasPrefix(choice, common) {
			_, size := utf8.DecodeLastRuneInString(common)
			common = common[:len(common)-size]
		}
	}
	if len(choices) == 1 && !strings.HasSuffix(common, "/") {
		common += " "
	}
	return head[:start] + common, choices
}

func candidates(before []string, word string) (all []string) {
	if len(before) == 0 || before[0] == "help" {
		for _, c := range grammar.Verbs() {
			all = append(all, c.Name)
		}
		return all
	}
	c, known := grammar.LookUp(before[0])
	if !known {
		return nil
	}
	if strings.Contains(c.Arguments, "|") && len(before) == 1 {
		return strings.Split(strings.Trim(c.Arguments, "[]"), "|")
	}
	for _, option := range optionsOf(c) {
		if option.Flag == before[len(before)-1] && strings.Contains(option.Value, "|") {
			return strings.Split(option.Value, "|")
		}
		all = append(all, option.Flag)
	}
	if c.Paths && !strings.HasPrefix(word, "-") {
		return pathsLike(word)
	}
	return all
}

// pathsLike lists the folder that word is in, as its entries would be typed.
func pathsLike(word string) (paths []string) {
	typed := word[:strings.LastIndexByte(word, '/')+1]
	folder := filepath.Clean(expandHome(strings.ReplaceAll(typed, `\ `, " ")))
	entries, _ := os.ReadDir(folder) // what cannot be read offers nothing
	for _, entry := range entries {
		name := entry.Name()
		if text.Escape(name) != name || name[0] == '.' && word == typed {
			continue
		}
		path := typed + strings.ReplaceAll(name, " ", `\ `)
		if info, err := os.Stat(filepath.Join(folder, name)); err == nil && info.IsDir() {
			path += "/"
		}
		paths = append(paths, path)
	}
	return paths
}

// expandHome gives "~/" its usual meaning.
func expandHome(path string) string {
	if home, err := os.UserHomeDir(); err == nil && strings.HasPrefix(path, "~/") {
		return home + path[1:]
	}
	return path
}
