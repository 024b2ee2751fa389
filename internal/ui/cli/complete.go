package cli

import (
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

// completeWord, as a program's first argument, asks what the last argument could
// become. The scripts of dhtctl completion use it, so they never go out of date.
const completeWord = "__complete"

// candidate is a word that may stand at the cursor.
type candidate struct{ word, help string }

// complete prints a line for each candidate: the word, a tab and its help. With no
// line, the shell offers the names of files.
func complete(out io.Writer, root *kong.Node, words []string) {
	// Bash passes --flag=value as three words.
	if last := len(words) - 1; last < 0 || words[last] == "=" {
		words = append(words, "")
	}
	words = slices.DeleteFunc(words, func(word string) bool { return word == "=" })
	before, typed := words[:len(words)-1], words[len(words)-1]
	for _, c := range candidates(root, before, typed) {
		if strings.HasPrefix(c.word, typed) {
			_, _ = fmt.Fprintf(out, "%s\t%s\n", c.word, c.help) // a shell that has gone needs no answer
		}
	}
}

func candidates(node *kong.Node, before []string, typed string) (found []candidate) {
	var needsValue *kong.Flag
	arguments, flagsEnded := 0, false
	for _, word := range before {
		i := slices.IndexFunc(node.Children, func(command *kong.Node) bool { return command.Name == word })
		switch {
		case needsValue != nil:
			needsValue = nil
		case word == "--":
			flagsEnded = true
		case strings.HasPrefix(word, "-") && !flagsEnded:
			needsValue = flagWithValue(node, word)
		case i >= 0:
			node = node.Children[i]
		default:
			arguments++
		}
	}
	name, _, joined := strings.Cut(typed, "=")
	switch flag := flagWithValue(node, name); {
	case needsValue != nil:
		return choices("", needsValue.Value)
	case joined && flag != nil:
		return choices(name+"=", flag.Value)
	case strings.HasPrefix(typed, "-") && !flagsEnded:
		for _, flag := range slices.Concat(node.AllFlags(true)...) {
			found = append(found, candidate{"--" + flag.Name, flag.Help})
		}
	case arguments < len(node.Positional):
		return choices("", node.Positional[arguments])
	default:
		for _, command := range node.Children {
			if !command.Hidden {
				found = append(found, candidate{command.Name, command.Help})
			}
		}
	}
	return found
}

func flagWithValue(node *kong.Node, word string) *kong.Flag {
	for _, flag := range slices.Concat(node.AllFlags(false)...) {
		if !flag.IsBool() && (word == "--"+flag.Name || word == "-"+string(flag.Short)) {
			return flag
		}
	}
	return nil
}

func choices(prefix string, value *kong.Value) (found []candidate) {
	for _, choice := range value.EnumSlice() {
		if choice != "" {
			found = append(found, candidate{word: prefix + choice})
		}
	}
	return found
}
