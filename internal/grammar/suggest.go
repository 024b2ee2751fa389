package grammar

import (
	"strings"

	"github.com/ringdht/ringdht/internal/text"
)

// otherWords are what other programs call our commands.
var otherWords = map[string]string{
	"exit": "quit", "bye": "quit", "q": "quit", "?": "help", "lookup": "query", "search": "find",
	"set": "put", "insert": "put", "store": "put", "del": "delete", "rm": "delete", "remove": "delete",
	"ls": "table", "list": "table", "keys": "table", "unregister": "deregister", "who": "peers",
}

// Advice says what to try in place of a word that is no command.
func Advice(word string) string {
	meant, known := LookUp(otherWords[strings.ToLower(word)])
	if !known {
		var names []string
		for _, c := range Verbs() {
			names = append(names, c.Name)
		}
		meant, known = LookUp(text.Closest(word, names))
	}
	if !known {
		return "try: help"
	}
	return "try: " + meant.Usage()
}
