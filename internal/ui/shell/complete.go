package shell

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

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
		for _, c := range commands() {
			all = append(all, c.name)
		}
		return all
	}
	c, _ := lookUp(before[0])
	if strings.Contains(c.arguments, "|") && len(before) == 1 {
		return strings.Split(strings.Trim(c.arguments, "[]"), "|")
	}
	for _, option := range c.optionList() {
		flag, value := cutWord(option)
		if flag == before[len(before)-1] && strings.Contains(value, "|") {
			return strings.Split(value, "|")
		}
		all = append(all, flag)
	}
	if c.paths && !strings.HasPrefix(word, "-") {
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
