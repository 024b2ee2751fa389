package cli

import (
	"errors"
	"regexp"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// UsageError is a command line that could not be understood.
type UsageError struct {
	*protocol.Failure
	// Command is the command that it named, or else the program.
	Command string
}

func (e UsageError) Unwrap() error { return e.Failure }

func (p Program) usageError(err error) UsageError {
	command, help := p.Name, p.Name
	if parse := new(kong.ParseError); errors.As(err, &parse) && parse.Context != nil && parse.Context.Selected() != nil {
		command = parse.Context.Selected().Name
		help += " " + command
	}
	return UsageError{Failure: protocol.Failf(protocol.BadRequest, "%s; see: %s --help", explain(err), help), Command: command}
}

// rewordings put the parser's messages in the user's terms. The first match counts.
// They are compiled when needed, so that a start does not pay for them.
var rewordings = []struct{ pattern, with string }{
	{`^unknown flag (-[^-,][^,]*).*`, "unknown flag $1 (put -- before an argument that starts with a dash)"},
	{`^expected one of ".*`, "the command is missing"},
	{`^expected "(<.*>)(?: \.\.\.)?"$`, "missing $1"},
	{`^\[?(.*?)\]?: expected a valid \d+ bit u?int but got (".*")$`, "$1 must be a whole number, not $2"},
	{`^(\S+): expected a float but got (".*") \(string\)$`, "$1 must be a number, not $2"},
	{`^(\S+): expected duration but got (".*?"): time: .*`, "$1 must be a time such as 500ms or 3s, not $2"},
	{`^(-\S+): expected \w+ value but got "EOL".*`, "$1 needs a value"},
	{`^(-\S+): expected \w+ value but got (".*?") \(\w+ flag\).*`, "$1 needs a value, and $2 is taken for a flag (if it is the value, join the two with =)"},
	{`^(.*), did you mean (.*)\?$`, "$1 (did you mean $2?)"},
}

// explain rewords and shortens a parser's error, which may quote any amount of input.
func explain(err error) string {
	message := strings.ReplaceAll(err.Error(), shield, "-")
	for _, r := range rewordings {
		if pattern := regexp.MustCompile(r.pattern); pattern.MatchString(message) {
			message = pattern.ReplaceAllString(message, r.with)
			break
		}
	}
	return Clip(message, 300)
}
