package report

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"iter"
	"unicode"
	"unicode/utf8"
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

// stream is a field's value that is a list too long to hold.
type stream iter.Seq[any]

func streamOf[Item any](items iter.Seq[Item]) stream {
	return func(yield func(any) bool) {
		items(func(item Item) bool { return yield(item) })
	}
}

// MarshalJSON writes the fields in order.
func (o Object) MarshalJSON() ([]byte, error) { return bytes.TrimSuffix(o.Line(), []byte("\n")), nil }

// Line returns the object as one line. The controls that JSON leaves bare are
// escaped too, so the line is as safe on a terminal as any other output.
func (o Object) Line() []byte {
	var line bytes.Buffer
	o.writeLine(&line)
	return line.Bytes()
}

// writeLine takes a writer that keeps its first failure, or has none.
func (o Object) writeLine(out io.Writer) {
	w := &jsonWriter{out: out}
	w.encoder = json.NewEncoder(&w.encoded)
	w.encoder.SetEscapeHTML(false)
	w.text("{")
	for i, field := range o {
		if i > 0 {
			w.text(",")
		}
		w.value(field.Key)
		w.text(":")
		w.value(field.Value)
	}
	w.text("}\n")
}

type jsonWriter struct {
	out     io.Writer
	encoder *json.Encoder
	encoded bytes.Buffer
}

func (w *jsonWriter) text(s string) { _, _ = io.WriteString(w.out, s) }

func (w *jsonWriter) value(value any) {
	if items, ok := value.(stream); ok {
		w.text("[")
		separator := ""
		for item := range items {
			w.text(separator)
			w.value(item)
			separator = ","
		}
		w.text("]")
		return
	}
	w.encoded.Reset()
	if err := w.encoder.Encode(value); err != nil {
		panic(err) // fields hold only text, integers and lists of them
	}
	rest := bytes.TrimSuffix(w.encoded.Bytes(), []byte("\n"))
	for i := bytes.IndexFunc(rest, acts); i >= 0; i = bytes.IndexFunc(rest, acts) {
		r, size := utf8.DecodeRune(rest[i:])
		_, _ = fmt.Fprintf(w.out, `%s\u%04x`, rest[:i], r)
		rest = rest[i+size:]
	}
	_, _ = w.out.Write(rest)
}

func acts(r rune) bool { return r > '~' && unicode.In(r, unicode.Cc, unicode.Bidi_Control) }

// list makes an empty list [] rather than null.
func list[T any](items []T) []T { return append([]T{}, items...) }
