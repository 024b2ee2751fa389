package resp

import (
	"errors"
	"strconv"

	"github.com/ringdht/ringdht/pkg/client"
)

// refusal is an error reply, starting with its code.
type refusal string

// Redis's own words, which clients match.
const (
	errSyntax     refusal = "ERR syntax error"
	errNotInteger refusal = "ERR value is not an integer or out of range"
	errOverflow   refusal = "ERR increment or decrement would overflow"
	errWrongType  refusal = "WRONGTYPE Operation against a key holding the wrong kind of value"
	errCrossSlot  refusal = "CROSSSLOT Keys in request don't hash to the same slot"
)

const errReplyTooLarge refusal = "ERR the reply would be larger than 64 MiB; ask for less at once, as with SCAN"

func errArity(name string) refusal {
	return refusal("ERR wrong number of arguments for '" + name + "' command")
}

// refusalOf words a failure of the DHT. Clients send a command again by themselves
// after TRYAGAIN or CLUSTERDOWN, so one that may have taken effect gets neither.
func refusalOf(err error) refusal {
	switch {
	case errors.Is(err, client.ErrFull):
		return "OOM command not allowed when used memory > 'maxmemory'."
	case errors.Is(err, client.ErrBusy):
		return refusal("TRYAGAIN " + err.Error())
	}
	return refusal("ERR " + err.Error())
}

// writer encodes replies.
type writer struct {
	buf   []byte
	resp3 bool
}

// reset empties the writer, and lets go of a large buffer.
func (w *writer) reset(keep int) {
	if w.buf = w.buf[:0]; cap(w.buf) > keep {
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
	w.head('$', int64(len(s)))
	w.buf = append(append(w.buf, s...), '\r', '\n')
}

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

// refuse keeps an error on one line, whatever a client's text in it.
func (w *writer) refuse(r refusal) {
	w.buf = append(w.buf, '-')
	for _, b := range []byte(r) {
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
func (w *writer) page(text string) {
	if !w.resp3 {
		w.bulk(text)
		return
	}
	w.head('=', int64(len("txt:")+len(text)))
	w.raw("txt:" + text + "\r\n")
}
