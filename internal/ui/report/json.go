package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"unicode"
)

// Field is one key of an Object. Its value is anything that JSON can hold.
type Field struct {
	Key   string
	Value any
}

// Object is a JSON object that keeps its keys in order.
type Object []Field

// Row returns a record as column → text, in the columns' order.
func Row[Text string | []byte](columns []string, cells []Text) Object {
	row := make(Object, len(cells))
	for i, cell := range cells {
		row[i] = Field{columns[i], string(cell)}
	}
	return row
}

// MarshalJSON writes the fields in order.
func (o Object) MarshalJSON() ([]byte, error) {
	b := bytes.NewBufferString("{")
	encoder := json.NewEncoder(b)
	encoder.SetEscapeHTML(false)
	encode := func(value any) error {
		err := encoder.Encode(value)
		if err == nil {
			b.Truncate(b.Len() - len("\n"))
		}
		return err
	}
	for i, field := range o {
		if i > 0 {
			b.WriteByte(',')
		}
		if err := encode(field.Key); err != nil {
			return nil, err
		}
		b.WriteByte(':')
		if err := encode(field.Value); err != nil {
			return nil, err
		}
	}
	return append(b.Bytes(), '}'), nil
}

// Line returns the object as one line. The controls that JSON leaves bare are
// escaped too, so the line is as safe on a terminal as any other output.
func (o Object) Line() []byte {
	line, err := o.MarshalJSON()
	if err != nil {
		panic(err) // fields hold only text, integers and lists of them
	}
	if !bytes.ContainsFunc(line, acts) {
		return append(line, '\n')
	}
	var safe []byte
	for _, r := range string(line) {
		if acts(r) {
			safe = fmt.Appendf(safe, `\u%04x`, r)
		} else {
			safe = append(safe, string(r)...)
		}
	}
	return append(safe, '\n')
}

func acts(r rune) bool { return r > '~' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) }

// list makes an empty list [] rather than null.
func list[T any](items []T) []T { return append([]T{}, items...) }
