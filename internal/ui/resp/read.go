package resp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// fatal is an error reply after which the connection is closed.
type fatal string

func (f fatal) Error() string { return string(f) }

func protocolError(format string, args ...any) fatal {
	return fatal("ERR Protocol error: " + fmt.Sprintf(format, args...))
}

// errHTTP closes the connection without a word: a web page may have made a browser
// send this, with commands in its body.
var errHTTP = errors.New("the request looks like HTTP")

// bufferBytes is read from a socket at once.
const bufferBytes = 16 << 10

// parser reads commands: arrays of bulk strings, or lines of words.
type parser struct {
	in *bufio.Reader
	// reserve waits for the memory of a command that has grown beyond smallBytes.
	// reserved is what it was last asked for, during this command.
	reserve  func(bytes int) error
	reserved int
	// unauthenticated is set until the client has given the password, and lowers the limits.
	unauthenticated bool
	// text is the command's arguments so far, and ends where each of them ends.
	text []byte
	ends []int
}

func newParser(r io.Reader, reserve func(bytes int) error) *parser {
	return &parser{in: bufio.NewReaderSize(r, bufferBytes), reserve: reserve}
}

// next returns the next command, which has at least its name.
func (p *parser) next() ([]string, error) {
	for p.reset(); len(p.ends) == 0; {
		first, err := p.in.Peek(1)
		if err == nil && first[0] == '*' {
			err = p.array()
		} else if err == nil {
			err = p.inline()
		}
		if err != nil {
			return nil, err
		}
	}
	args, text, start := make([]string, len(p.ends)), string(p.text), 0
	for i, end := range p.ends {
		args[i], start = text[start:end], end
	}
	if len(args[0]) <= len("host:") && (strings.EqualFold(args[0], "post") || strings.EqualFold(args[0], "host:")) {
		return nil, errHTTP
	}
	return args, nil
}

// reset lets go of the last command.
func (p *parser) reset() {
	if cap(p.text)+8*cap(p.ends) > smallBytes {
		p.text, p.ends = nil, nil
	}
	p.text, p.ends, p.reserved = p.text[:0], p.ends[:0], 0
}

// line returns a line without its end. It is valid until the next read.
func (p *parser) line(limit int, what string) ([]byte, error) {
	line, err := p.in.ReadSlice('\n')
	var long []byte
	for errors.Is(err, bufio.ErrBufferFull) && len(long)+len(line) <= limit {
		long = append(long, line...)
		line, err = p.in.ReadSlice('\n')
	}
	if long != nil {
		line = append(long, line...)
	}
	if len(line) > limit {
		return nil, protocolError("too big %s", what)
	}
	if err != nil {
		return nil, err
	}
	line = line[:len(line)-1]
	if len(line) > 0 && line[len(line)-1] == '\r' {
		line = line[:len(line)-1]
	}
	return line, nil
}

func (p *parser) array() error {
	line, err := p.line(bufferBytes-1, "mbulk count string")
	if err != nil {
		return err
	}
	count, ok := parseInt(line[1:])
	switch {
	case !ok || count > maxArguments:
		return protocolError("invalid multibulk length")
	case count > unauthenticatedArguments && p.unauthenticated:
		return protocolError("unauthenticated multibulk length")
	}
	for ; count > 0 && err == nil; count-- {
		err = p.bulk()
	}
	return err
}

func (p *parser) bulk() error {
	line, err := p.line(bufferBytes-1, "bulk count string")
	if err != nil {
		return err
	}
	if len(line) == 0 || line[0] != '$' {
		return protocolError("expected '$', got '%s'", append(line[:min(len(line), 1):min(len(line), 1)], ' ')[:1])
	}
	size, ok := parseInt(line[1:])
	switch {
	case !ok || size < 0 || size > int64(maxCommandBytes-len(p.text)):
		return protocolError("invalid bulk length")
	case size > unauthenticatedBytes && p.unauthenticated:
		return protocolError("unauthenticated bulk length")
	}
	at := len(p.text)
	// A client without the password gets no share of the memory, and its limits are small.
	if need := at + int(size) + argumentBytes*len(p.ends); need > max(p.reserved, smallBytes) && !p.unauthenticated {
		p.reserved = need + smallBytes
		if err := p.reserve(p.reserved); err != nil {
			return err
		}
	}
	p.text = slices.Grow(p.text, int(size))[:at+int(size)]
	if _, err := io.ReadFull(p.in, p.text[at:]); err != nil {
		return err
	}
	end, err := p.in.Peek(2)
	if err != nil {
		return err
	}
	if string(end) != "\r\n" {
		return protocolError("a bulk string is longer than its length")
	}
	_, _ = p.in.Discard(2) // they are in the buffer
	p.ends = append(p.ends, len(p.text))
	return nil
}

func (p *parser) inline() error {
	line, err := p.line(maxInlineBytes, "inline request")
	if err != nil {
		return err
	}
	if isRequestLine(line) {
		return errHTTP
	}
	for line = bytes.TrimLeft(line, blanks); len(line) > 0; line = bytes.TrimLeft(line, blanks) {
		var ok bool
		if line, ok = p.word(line); !ok {
			return protocolError("unbalanced quotes in request")
		}
		p.ends = append(p.ends, len(p.text))
	}
	return nil
}

func isRequestLine(line []byte) bool {
	words := bytes.SplitN(line, []byte(" "), 4)
	return len(words) == 3 && bytes.HasPrefix(words[2], []byte("HTTP/")) && (bytes.HasPrefix(words[1], []byte("/")) ||
		slices.Contains([]string{"GET", "HEAD", "PUT", "DELETE", "CONNECT", "OPTIONS", "TRACE", "PATCH", "PRI"}, string(words[0])))
}

const blanks = " \t\r\n\v\f"

func isBlank(b byte) bool { return strings.IndexByte(blanks, b) >= 0 }

// word takes one word off a line, with quotes and escapes as redis-cli has them.
func (p *parser) word(line []byte) (rest []byte, ok bool) {
	var quote byte
	for len(line) > 0 {
		b, size := line[0], 1
		switch {
		case quote == 0 && isBlank(b):
			return line, true
		case quote == 0 && (b == '"' || b == '\''):
			quote, line = b, line[1:]
			continue
		case quote != 0 && b == quote:
			return line[1:], len(line) == 1 || isBlank(line[1])
		case quote == '"' && b == '\\' && len(line) > 1:
			b, size = unescape(line)
		case quote == '\'' && bytes.HasPrefix(line, []byte(`\'`)):
			b, size = '\'', 2
		}
		p.text, line = append(p.text, b), line[size:]
	}
	return nil, quote == 0
}

func unescape(escape []byte) (b byte, size int) {
	if escape[1] == 'x' && len(escape) >= 4 {
		if n, err := strconv.ParseUint(string(escape[2:4]), 16, 8); err == nil {
			return byte(n), 4
		}
	}
	if i := strings.IndexByte("nrtba", escape[1]); i >= 0 {
		return "\n\r\t\b\a"[i], 2
	}
	return escape[1], 2
}

// parseInt takes what Redis takes for an integer: no plus, space or leading zero.
func parseInt[Text string | []byte](text Text) (int64, bool) {
	if len(text) == 0 || len(text) > 20 || text[0] == '+' || len(text) > 1 && (text[0] == '0' || text[0] == '-' && text[1] == '0') {
		return 0, false
	}
	n, err := strconv.ParseInt(string(text), 10, 64)
	return n, err == nil
}
