package trace

import (
	"encoding/json"
	"fmt"
	"io"
	"time"
)

// Writer returns a sink that stamps events with the wall clock and writes them
// as lines to terminal and as JSON lines to file. Either may be nil; if both
// are, so is the sink. A trace that cannot be written never stops the node.
func Writer(terminal, file io.Writer) Sink {
	if terminal == nil && file == nil {
		return nil
	}
	return func(e Event) {
		e.Time = time.Now()
		if terminal != nil {
			_, _ = fmt.Fprintf(terminal, "%s %s\n", e.Time.Format("15:04:05.000"), e)
		}
		if file != nil {
			_ = json.NewEncoder(file).Encode(e)
		}
	}
}
