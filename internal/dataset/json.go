package dataset

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// This file tells JSON from CSV, and finds the columns of a JSON file. objects.go reads it.

// startsObject matches the start of an object or an array of them, also in the looser
// forms of Python and JavaScript, which are then refused as broken JSON.
var startsObject = regexp.MustCompile(`^(?:\[\s*)?\{\s*(?:["'}]|\w+\s*:|$)`)

const jsonForms = "a table is read from JSON Lines, or from an array of objects"

// isJSON judges a file by its name and its start. A CSV header may start with a bracket
// too, as "[id],[name]" does, and --delimiter settles any doubt in favour of CSV.
func (t *Table) isJSON(head []byte) bool {
	head = bytes.TrimLeft(head, leadingSpace)
	switch ext := extension(t.src.Name); {
	case t.src.SheetWidth > 0 || len(head) == 0:
		return false
	case t.opts.Delimiter != "":
		return startsObject.Match(head) && startsAsJSON(head)
	case ext == ".json" || ext == ".jsonl" || ext == ".ndjson":
		// Earlier releases exported CSV under any name.
		header, _, _ := bytes.Cut(head, []byte("\n"))
		return startsAsJSON(head) || bytes.ContainsAny(header, "{[/")
	}
	return startsObject.Match(head) || head[0] == '[' && startsAsJSON(head)
}

// jsonLine starts with an object that has a member.
var jsonLine = regexp.MustCompile(`[\r\n](\[?\{\s*"[^"\r\n]*"\s*:[^\r\n]*)`)

// findJSON returns the line of JSON that stands below a title, and would be taken for the
// header or be split at its commas. Without one it returns 0.
func (o opening) findJSON(l layout) int {
	at := jsonLine.FindSubmatchIndex(o.text[:min(len(o.text), blockBytes)])
	if at == nil {
		return 0
	}
	line := o.line + lineBreaks(o.text[:at[2]])
	if line == l.header || l.width == 1 && bytes.IndexByte(o.text[at[2]:at[3]], l.delimiter) >= 0 && !bytes.ContainsRune(o.text[:at[2]], '"') {
		return line
	}
	return 0
}

// startsAsJSON reports whether the start of a text has no error of syntax.
func startsAsJSON(head []byte) bool {
	d := jsontext.NewDecoder(bytes.NewReader(head[:min(len(head), blockBytes)]), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	for {
		if _, err := d.ReadToken(); err != nil {
			return err == io.EOF || errors.Is(err, io.ErrUnexpectedEOF)
		}
	}
}

// jsonLayout says how a JSON file's objects become rows.
type jsonLayout struct {
	// names are the members' names as written, in order of appearance, and columns their indexes.
	names   []string
	columns map[string]int
	// folded finds two names that would be one column.
	folded map[string]string
	// sharesLines is set if several objects start on one line. Messages then count objects.
	sharesLines bool
}

// findMembers reads the whole file, for any object may bring a new column.
func (t *Table) findMembers() error {
	if option := t.opts.onlyForRows(); option != "" {
		return protocol.Failf(protocol.BadRequest, "it is JSON, to which %s does not apply; leave that out", option)
	}
	file, err := t.src.Open()
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }()
	objects, err := t.newObjectScanner(file)
	if err != nil {
		return err
	}
	l := &jsonLayout{columns: map[string]int{}, folded: map[string]string{}}
	var first loneObject
	for previous := 0; err == nil; previous = objects.line {
		err = objects.next(func(name []byte, value jsontext.Value) error {
			if objects.count == 1 {
				first.see(name, value)
			}
			return l.add(name, objects.line)
		})
		l.sharesLines = l.sharesLines || err == nil && objects.line == previous
	}
	lone := objects.count == 1 && !objects.inArray
	switch {
	case lone && errors.Is(err, protocol.TooLarge):
		return first.refusal(string(objects.name))
	case err != io.EOF:
		return err
	case objects.count == 0:
		return errors.New("it is an empty JSON array, so it names no columns")
	case lone && !first.isRecord(extension(t.src.Name)):
		return first.refusal(first.list)
	case len(l.names) == 0:
		return errors.New("its JSON objects are all empty, so they name no columns")
	case lone && !strings.HasSuffix(extension(t.src.Name), "jsonl"):
		t.notef("it is a single JSON object, and was taken as one record")
	}
	t.json = l
	return nil
}

func (l *jsonLayout) add(written []byte, line int) error {
	if _, known := l.columns[string(written)]; known {
		return nil
	}
	name := string(written)
	folded := text.FoldName(name)
	switch other, taken := l.folded[folded]; {
	case ring.NormalizeKey(name) == "":
		return fmt.Errorf("line %d has a member without a name; name it or remove it", line)
	case taken:
		return fmt.Errorf("line %d has the member %s, which differs from %s only in letter case or spaces; spell them alike, or rename one", line, excerpt(name), excerpt(other))
	case len(l.names) == protocol.MaxColumns:
		return protocol.Failf(protocol.TooLarge, "by line %d the objects have more than the limit of %d columns; split the table", line, protocol.MaxColumns)
	}
	l.columns[name], l.folded[folded], l.names = len(l.names), name, append(l.names, name)
	return nil
}

// loneObject is what is known of a file's only object. It may be JSON Lines with one
// record, or a document that holds the records somewhere inside.
type loneObject struct {
	nested bool
	// list is the first member that is an array of objects.
	list string
}

func (o *loneObject) see(name []byte, value jsontext.Value) {
	kind := value.Kind()
	o.nested = o.nested || kind == '{' || kind == '['
	if kind == '[' && startsObject.Match(value) {
		o.list = cmp.Or(o.list, string(name))
	}
}

func (o *loneObject) isRecord(extension string) bool {
	return extension == ".jsonl" || extension == ".ndjson" || extension != ".json" && !o.nested
}

func (o *loneObject) refusal(list string) error {
	if list == "" {
		return errors.New("it is a single JSON object, and " + jsonForms + "; if it is one record, put [ and ] around it")
	}
	return fmt.Errorf("it is a single JSON object, and %s; if its member %s has the records, take that out, as jq does", jsonForms, excerpt(list))
}

// JSONWriter writes JSON Lines that Check reads back to the same records.
type JSONWriter struct {
	lineWriter
	// names are the columns, each quoted and with its colon.
	names [][]byte
}

// NewJSONWriter returns a JSONWriter.
func NewJSONWriter(w io.Writer) *JSONWriter { return &JSONWriter{lineWriter: newLineWriter(w)} }

// Write writes a record, with every value as a string. The first call names the columns.
func (w *JSONWriter) Write(cells []string) (err error) {
	if w.names == nil {
		for _, cell := range cells {
			if w.row, err = jsontext.AppendQuote(w.row[:0], cell); err != nil {
				return err
			}
			w.names = append(w.names, append(slices.Clone(w.row), ':'))
		}
		return nil
	}
	w.row = append(w.row[:0], '{')
	for i, cell := range cells {
		if w.row, err = jsontext.AppendQuote(append(w.row, w.names[i]...), cell); err != nil {
			return err
		}
		w.row = append(w.row, ',')
	}
	w.row[len(w.row)-1] = '}'
	return w.endLine()
}
