package diagram

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// maxLineBytes is far more than any event takes.
const maxLineBytes = 1 << 20

// eventStart opens every line of a trace. It cannot occur within one, where
// quotes are escaped.
var eventStart = []byte(`{"time":`)

// File is one trace, which may hold the events of several nodes.
type File struct {
	Name   string
	Events []trace.Event
	// Cut lists the lines at which a program died while it was writing.
	Cut []int
}

// Read reads JSON lines. It skips an event that was cut short, be it at the end
// or where a restarted program went on appending.
func Read(name string, r io.Reader) (File, error) {
	file := File{Name: name}
	lines := bufio.NewScanner(r)
	lines.Buffer(nil, maxLineBytes)
	number, unfinished := 0, 0
	for lines.Scan() {
		number++
		line := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("\uFEFF")))
		if len(line) == 0 {
			continue
		}
		if unfinished != 0 {
			return File{}, notAnEvent(name, unfinished, "it is cut short")
		}
		e, problem := parseEvent(line)
		if restart := bytes.LastIndex(line, eventStart); problem != "" && restart > 0 && startsEvent(line[:restart]) {
			line, file.Cut = line[restart:], append(file.Cut, number)
			e, problem = parseEvent(line)
		}
		switch {
		case problem == "":
			file.Events = append(file.Events, e)
		case startsEvent(line) && endsEarly(line):
			unfinished, file.Cut = number, append(file.Cut, number)
		default:
			return File{}, notAnEvent(name, number, problem)
		}
	}
	if err := lines.Err(); errors.Is(err, bufio.ErrTooLong) {
		return File{}, notAnEvent(name, number+1, "it is too long")
	} else if err != nil {
		return File{}, protocol.Failf(protocol.BadRequest, "cannot read %s: %v; %s", name, err, remedy)
	}
	return file, nil
}

const remedy = "give files that --trace-file wrote"

func notAnEvent(name string, line int, problem string) error {
	return protocol.Failf(protocol.BadData, "%s, line %d, is not a trace event: %s; %s", name, line, problem, remedy)
}

func startsEvent(line []byte) bool {
	return bytes.HasPrefix(line, eventStart) || bytes.HasPrefix(eventStart, line)
}

func endsEarly(line []byte) bool {
	return errors.Is(json.NewDecoder(bytes.NewReader(line)).Decode(new(json.RawMessage)), io.ErrUnexpectedEOF)
}

func parseEvent(line []byte) (_ trace.Event, problem string) {
	var e struct {
		trace.Event
		// Time hides the event's own, so that no clock is too wrong to be read.
		Time json.RawMessage `json:"time"`
	}
	err := json.Unmarshal(line, &e)
	switch {
	case errors.As(err, new(*json.SyntaxError)):
		problem = "it is not JSON"
	case err != nil:
		problem = "it is not an object with an event's fields"
	case e.Node == "":
		problem = `it has no "node"`
	case e.Dir == trace.Note:
	case e.Dir != trace.Send && e.Dir != trace.Recv:
		problem = `its "dir" is not send, recv or note`
	case e.Kind == "" || e.Msg == "" || e.Peer == "" && e.PeerAddr == "":
		problem = `a message needs "kind", "msg" and "peer"`
	}
	return e.Event, problem
}
