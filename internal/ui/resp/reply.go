package resp

import (
	"errors"
	"slices"
	"strconv"

	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/internal/ui/resp/sandbox"
	"github.com/ringdht/ringdht/pkg/client"
)

// refusal is an error reply, starting with its code.
type refusal string

func (r refusal) Error() string { return string(r) }

// Redis's own words, which clients match.
const (
	errSyntax     refusal = "ERR syntax error"
	errNotInteger refusal = "ERR value is not an integer or out of range"
	errOverflow   refusal = "ERR increment or decrement would overflow"
	errWrongType  refusal = "WRONGTYPE Operation against a key holding the wrong kind of value"
	errNotFloat   refusal = "ERR value is not a valid float"
	errNegative   refusal = "ERR value is out of range, must be positive"
	errNoKey      refusal = "ERR no such key"
)

const errReplyTooLarge refusal = "ERR the reply would be larger than 64 MiB; ask for less at once, as with SCAN"

func errArity(name string) refusal {
	return refusal("ERR wrong number of arguments for '" + name + "' command")
}

// refusalOf words a failure of the DHT. Clients send a command again by themselves
// after TRYAGAIN or CLUSTERDOWN, so one that may have taken effect gets neither.
func refusalOf(err error) refusal {
	if r, ok := errors.AsType[refusal](err); ok {
		return r
	}
	switch {
	case errors.Is(err, client.ErrFull):
		return refusal("OOM command not allowed when used memory > 'maxmemory'. " + report.Advised(err).Error())
	case errors.Is(err, client.ErrBusy):
		return refusal("TRYAGAIN " + err.Error())
	}
	return refusal("ERR " + report.Advised(err).Error())
}

// writer encodes replies.
type writer struct {
	buf   []byte
	resp3 bool
	// view, unless nil, is charged for the buffer as it grows. allowed is what it has paid for.
	view    *view
	allowed int
}

func (w *writer) chargeTo(v *view) { w.view, w.allowed = v, keptReplyBytes }

// hasRoom reports whether more may be written. If not, the view has failed.
func (w *writer) hasRoom(more int) bool {
	size := len(w.buf) + more
	if w.view == nil || size <= w.allowed {
		return true
	}
	if size > maxUnreadBytes {
		w.view.fail(errReplyTooLarge)
	}
	allowed := min(size+size/2, maxUnreadBytes)
	if w.view.err != nil || !w.view.charge(allowed-w.allowed) {
		return false
	}
	w.allowed = allowed
	return true
}

// reset empties the writer, and lets go of a large buffer.
func (w *writer) reset(keep int) {
	w.buf = w.buf[:0]
	if cap(w.buf) > keep {
		w.buf = nil
	}
}

func (w *writer) raw(text string) { w.buf = append(w.buf, text...) }

func (w *writer) head(kind byte, n int64) {
	w.buf = append(strconv.AppendInt(append(w.buf, kind), n, 10), '\r', '\n')
}

func (w *writer) ok()             { w.raw("+OK\r\n") }
func (w *writer) status(s string) { w.buf = append(append(append(w.buf, '+'), s...), '\r', '\n') }
func (w *writer) int(n int64)     { w.head(':', n) }
func (w *writer) count(n int)     { w.head(':', int64(n)) }
func (w *writer) array(n int)     { w.head('*', int64(n)) }

// flag writes 1 or 0.
func (w *writer) flag(set bool) {
	if set {
		w.int(1)
		return
	}
	w.int(0)
}

func (w *writer) bulk(s string) {
	const framing = len("$12345678\r\n\r\n")
	if !w.hasRoom(len(s) + framing) {
		return
	}
	w.buf = slices.Grow(w.buf, len(s)+framing)
	w.head('$', int64(len(s)))
	w.buf = append(append(w.buf, s...), '\r', '\n')
}

// double writes a score, which RESP2 has as a string.
func (w *writer) double(f float64) {
	if w.resp3 {
		w.raw("," + formatDouble(f) + "\r\n")
		return
	}
	w.bulk(formatDouble(f))
}

// doubleDigits is the precision of a score in a reply, and of a Lua number in a command.
const doubleDigits = 17

func formatDouble(f float64) string { return sandbox.FormatNumber(f, doubleDigits) }

func (w *writer) bulks(list []string) {
	w.array(len(list))
	for _, s := range list {
		w.bulk(s)
	}
}

// maybe writes a string, or null.
func (w *writer) maybe(s string, exists bool) {
	if exists {
		w.bulk(s)
		return
	}
	w.null()
}

func (w *writer) refuse(r refusal) { w.line('-', string(r)) }

// line keeps a status or an error on one line, whatever a client's text in it.
func (w *writer) line(kind byte, text string) {
	if !w.hasRoom(len(text)) {
		return
	}
	w.buf = append(w.buf, kind)
	for _, b := range []byte(text) {
		if b == '\r' || b == '\n' {
			b = ' '
		}
		w.buf = append(w.buf, b)
	}
	w.raw("\r\n")
}

func (w *writer) either(resp2, resp3 string) {
	if w.resp3 {
		resp2 = resp3
	}
	w.raw(resp2)
}

func (w *writer) null()      { w.either("$-1\r\n", "_\r\n") }
func (w *writer) nullArray() { w.either("*-1\r\n", "_\r\n") }

// withValues opens a list of n members, each of which may have a value after it. It
// returns what opens one member, for RESP3 has each pair as an array.
func (w *writer) withValues(n int, values bool) (open func()) {
	if values && w.resp3 {
		w.array(n)
		return func() { w.array(2) }
	}
	if values {
		n *= 2
	}
	w.array(n)
	return func() {}
}

// pairs opens a map, which RESP2 has as a flat array.
func (w *writer) pairs(n int) {
	if w.resp3 {
		w.head('%', int64(n))
		return
	}
	w.array(2 * n)
}

func (w *writer) set(n int) {
	w.either("*", "~")
	w.raw(strconv.Itoa(n) + "\r\n")
}

// page writes text that is meant to be shown as it is.
func (w *writer) page(text string) { w.verbatim("txt", text) }

func (w *writer) verbatim(format, text string) {
	if !w.resp3 {
		w.bulk(text)
		return
	}
	if w.hasRoom(len(text)) {
		w.head('=', int64(len(format+":")+len(text)))
		w.raw(format + ":" + text + "\r\n")
	}
}
