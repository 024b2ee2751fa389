package client

import (
	"regexp"
	"strings"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// ErrNoTable means that the table does not exist, rather than a key in it. Such an
// error matches ErrNotFound too.
const ErrNoTable = protocol.NoTable

// noTable is the failure of a request whose table does not exist.
func noTable(name string) *protocol.Failure {
	failure := protocol.Failf(protocol.NotFound, "there is no table %q; see: dhtctl tables", name)
	failure.Detail = protocol.NoTable
	return failure
}

// advice matches a quoted text, which is the user's, or else a clause that names a dhtctl command.
var advice = regexp.MustCompile(`"(?:[^"\\]|\\.)*"|[;.] (?:[^;."]|\.\S)*\bdhtctl (?:[^;."]|\.\S)*`)

// withoutAdvice takes the dhtctl commands out of a message, since a program that uses
// this package has its own users. It works on the text because servers and peers, also
// those of earlier releases, word many of the messages. Advised keeps the original.
func withoutAdvice(failure *protocol.Failure) *protocol.Failure {
	if failure == nil || !strings.Contains(failure.Message, "dhtctl ") {
		return failure
	}
	plain := *failure
	plain.Advised = failure.Message
	plain.Message = advice.ReplaceAllStringFunc(failure.Message, func(match string) string {
		if match[0] == '"' {
			return match
		}
		return ""
	})
	return &plain
}
