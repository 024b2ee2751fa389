package dataset

import (
	"errors"
	"fmt"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// maxObjectBytes holds the largest record and its column names with every byte written
// as a six-byte escape.
const maxObjectBytes = 6 * (protocol.MaxRecordBytes + protocol.MaxCatalogBytes)

var errObjectTooLarge = errors.New("the object is too large")

// objectScanner reads the objects of JSON Lines, or of one array, as rows.
type objectScanner struct {
	row
	layout  *jsonLayout
	charset charset
	in      *jsonInput
	decoder *jsontext.Decoder
	inArray bool
	// count is the number of objects begun.
	count int
	// name is that of the member being read, and text the memory of the cells.
	name, text []byte
	// members is how many the current object has.
	members int
}

// jsonInput tells the line of an offset, and bounds how much of a file the decoder holds.
type jsonInput struct {
	in io.Reader
	// read is the offset after the last byte read, and limit the one that may not be passed.
	read, limit int64
	// line is that of the last offset asked for, and breaks are the line ends after it.
	line   int
	breaks []int64
	lines  lineCounter
}

func (j *jsonInput) Read(p []byte) (int, error) {
	if j.read > j.limit {
		return 0, errObjectTooLarge
	}
	n, err := j.in.Read(p[:min(len(p), blockBytes)])
	for i, c := range p[:n] {
		before := j.lines.ended
		if j.lines.see(c); j.lines.ended > before {
			j.breaks = append(j.breaks, j.read+int64(i))
		}
	}
	j.read += int64(n)
	return n, err
}

// lineAt takes offsets in rising order.
func (j *jsonInput) lineAt(offset int64) int {
	for len(j.breaks) > 0 && j.breaks[0] < offset {
		j.line, j.breaks = j.line+1, j.breaks[1:]
	}
	return j.line
}

func (t *Table) newObjectScanner(file io.Reader) (*objectScanner, error) {
	in, err := fromLine(t.text(file), t.layout.header)
	if err != nil {
		return nil, err
	}
	s := &objectScanner{layout: t.json, charset: t.charset, in: &jsonInput{in: in, limit: maxObjectBytes, line: t.layout.header}}
	s.decoder = jsontext.NewDecoder(s.in)
	return s, nil
}

// scan makes the next object the row. Strings give their text, null an empty cell, and
// anything else its JSON, in which numbers stay as they are written.
func (s *objectScanner) scan() error {
	s.cells, s.text, s.members = append(s.cells[:0], make([][]byte, len(s.layout.names))...), s.text[:0], 0
	return s.next(func(name []byte, value jsontext.Value) (err error) {
		column, known := s.layout.columns[string(name)]
		if !known {
			return errChanged
		}
		start := len(s.text)
		switch value.Kind() {
		case 'n':
		case '"':
			s.text, err = jsontext.AppendUnquote(s.text, value)
		case '{', '[':
			value = value.Clone()
			err = value.Compact()
			s.text = append(s.text, value...)
		default:
			s.text = append(s.text, value...)
		}
		s.cells[column], s.members = s.text[start:len(s.text):len(s.text)], s.members+1
		return err
	})
}

// next shows visit the members of the next object, or returns io.EOF.
func (s *objectScanner) next(visit func(name []byte, value jsontext.Value) error) error {
	err := s.beginObject()
	for err == nil && s.decoder.PeekKind() != '}' {
		err = s.readMember(visit)
	}
	if err == nil {
		_, err = s.decoder.ReadToken()
	}
	return s.explain(err)
}

func (s *objectScanner) beginObject() error {
	s.in.limit = s.decoder.InputOffset() + maxObjectBytes
	outside := s.decoder.StackDepth() == 0
	token, err := s.decoder.ReadToken()
	if err != nil {
		return err
	}
	switch kind, line := token.Kind(), s.in.lineAt(s.decoder.InputOffset()); {
	case outside && s.inArray:
		return fmt.Errorf("line %d has more JSON after the array; %s", line, jsonForms)
	case kind == '{':
		if s.count, s.line = s.count+1, line; s.layout != nil && s.layout.sharesLines {
			s.line = s.count
		}
		return nil
	case kind == ']', kind == '[' && outside && s.count == 0:
		s.inArray = true
		return s.beginObject()
	case s.count > 0:
		return fmt.Errorf("line %d has a JSON %s where an object should be; %s", line, kindName(kind), jsonForms)
	case s.inArray:
		return fmt.Errorf("it is a JSON array of %ss, and %s", kindName(kind), jsonForms)
	default:
		return fmt.Errorf("it starts with a JSON %s, and %s", kindName(kind), jsonForms)
	}
}

func kindName(kind jsontext.Kind) string {
	return map[jsontext.Kind]string{'n': "null", 't': "boolean", 'f': "boolean", '"': "string", '0': "number", '[': "array"}[kind]
}

func (s *objectScanner) readMember(visit func(name []byte, value jsontext.Value) error) error {
	name, err := s.readValue()
	if err != nil {
		return err
	}
	if s.name, err = jsontext.AppendUnquote(s.name[:0], name); err != nil {
		return err
	}
	value, err := s.readValue()
	if err != nil {
		return err
	}
	return visit(s.name, value)
}

func (s *objectScanner) readValue() (jsontext.Value, error) {
	value, err := s.decoder.ReadValue()
	if err == nil && s.charset.decoder != nil && !s.charset.valid(value) {
		err = &encodingError{line: s.line, charset: s.charset.name}
	}
	return value, err
}

// explain words the decoder's errors.
func (s *objectScanner) explain(err error) error {
	syntax, broken := errors.AsType[*jsontext.SyntacticError](err)
	switch {
	case errors.Is(err, errObjectTooLarge):
		return recordTooLarge(s.in.lineAt(s.decoder.InputOffset()))
	case !broken:
		return err
	}
	line := s.in.lineAt(syntax.ByteOffset)
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("its JSON is cut short on line %d; fetch or save the file again", line)
	case errors.Is(err, jsontext.ErrDuplicateName):
		return fmt.Errorf("line %d has the member %s twice in one object; remove one", line, excerpt(syntax.JSONPointer.LastToken()))
	case syntax.Err.Error() == "invalid UTF-8": // the package does not export that error
		return &encodingError{line: line, charset: "UTF-8"}
	}
	return fmt.Errorf("line %d is not valid JSON (%s); repair it, or if the file is CSV, give --delimiter", line, printable(syntax.Err.Error()))
}
