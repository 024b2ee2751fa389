package dataset

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const byteOrderMark = "\uFEFF"

// charset is a text encoding. The zero value is UTF-8 that nothing has confirmed.
type charset struct {
	name    string
	decoder encoding.Encoding // nil for UTF-8, which is read as it is
}

var (
	utf16LE     = charset{"UTF-16LE", unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)}
	utf16BE     = charset{"UTF-16BE", unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)}
	windows1252 = charset{"Windows-1252", charmap.Windows1252}
)

// marks lists UTF-32LE before UTF-16LE, whose mark it starts with.
var marks = []struct {
	prefix  string
	charset charset
}{
	{byteOrderMark, charset{name: "UTF-8"}},
	{"\xff\xfe\x00\x00", charset{"UTF-32LE", utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)}},
	{"\x00\x00\xfe\xff", charset{"UTF-32BE", utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)}},
	{"\xff\xfe", utf16LE},
	{"\xfe\xff", utf16BE},
}

var errBinary = errors.New("it holds NUL bytes, so it does not look like text; save it as UTF-8 CSV, or name its encoding with --encoding")

// aliases are the names that Windows, Python and Java have for encodings, without their
// dashes and underscores, where neither WHATWG nor IANA lists them.
var aliases = map[string]string{
	"cp932": "shift_jis", "windows932": "shift_jis", "shiftjis": "shift_jis", "eucjp": "euc-jp",
	"cp949": "euc-kr", "ms949": "euc-kr", "uhc": "euc-kr", "euckr": "euc-kr",
	"cp936": "gbk", "cp950": "big5", "ms950": "big5", "windows950": "big5", "cp874": "windows-874",
	"cp65001": "utf-8", "utf8sig": "utf-8", "utf8bom": "utf-8", "utf16": "utf-16le", "utf16le": "utf-16le", "utf16be": "utf-16be",
	"macroman": "macintosh", "cp10000": "macintosh",
}

func findEncoding(name string) encoding.Encoding {
	bare := strings.NewReplacer("-", "", "_", "").Replace(strings.ToLower(name))
	for _, spelling := range []string{name, aliases[bare], strings.ReplaceAll(name, "_", "-"), bare} {
		if e, err := htmlindex.Get(spelling); err == nil {
			return e
		}
		if e, err := ianaindex.IANA.Encoding(spelling); err == nil && e != nil {
			return e
		}
	}
	return nil
}

func parseCharset(name string) (charset, error) {
	if name == "" {
		return charset{}, nil
	}
	decoder := findEncoding(name)
	switch decoder {
	case nil:
		return charset{}, protocol.Failf(protocol.BadRequest, "unknown --encoding %s; use a name such as utf-8, utf-16le, windows-1252, cp932 or cp949", excerpt(name))
	case unicode.UTF8:
		return charset{name: "UTF-8"}, nil
	}
	return charset{name, decoder}, nil
}

// detectCharset looks at the start of a file. A byte-order mark outranks the option.
func detectCharset(head []byte, given charset) (charset, error) {
	for _, mark := range marks {
		if bytes.HasPrefix(head, []byte(mark.prefix)) {
			return mark.charset, nil
		}
	}
	// In UTF-16 the first line end, at the latest, has a NUL beside it.
	firstLine := head
	if end := bytes.IndexAny(head, "\r\n"); end >= 0 {
		firstLine = head[:min(end+2, len(head))]
	}
	if given.name != "" || bytes.IndexByte(firstLine, 0) < 0 {
		return given, nil
	}
	var nuls [2]int
	for i, c := range head {
		if c == 0 {
			nuls[i%2]++
		}
	}
	has := func(text string) bool { return bytes.Contains(head, []byte(text)) }
	switch {
	case nuls[1] > 4*nuls[0] && (has("\n\x00") || has("\r\x00")):
		return utf16LE, nil
	case nuls[0] > 4*nuls[1] && (has("\x00\n") || has("\x00\r")):
		return utf16BE, nil
	}
	return charset{}, errBinary
}

func (c charset) reader(r io.Reader) io.Reader {
	if c.decoder == nil {
		return r
	}
	return c.decoder.NewDecoder().Reader(r)
}

// valid reports whether decoded text is intact. Decoders write U+FFFD for what they cannot read.
func (c charset) valid(text []byte) bool {
	if c.decoder == nil {
		return utf8.Valid(text)
	}
	return !bytes.Contains(text, []byte("\uFFFD"))
}

// encodingError is a row that is not text in the encoding that was tried.
type encodingError struct {
	line    int
	charset string
}

func (e *encodingError) Error() string {
	return fmt.Sprintf("line %d is not valid %s; save the file as UTF-8, or name its encoding with --encoding", e.line, e.charset)
}
