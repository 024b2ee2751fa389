package shell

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

// advice says what to try in place of a word that is no command.
func advice(word string) string {
	meant, known := lookUp(otherWords[strings.ToLower(word)])
	if !known {
		var names []string
		for _, c := range commands() {
			names = append(names, c.name)
		}
		meant, known = lookUp(text.Closest(word, names))
	}
	if !known {
		return "try: help"
	}
	return "try: " + meant.usage()
}
