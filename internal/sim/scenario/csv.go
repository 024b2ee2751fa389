package scenario

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// file gives the scenario a file, whose lines follow it. A scenario is UTF-8 and keeps no
// space at the end of a line, so other files are written in base64.
type file struct {
	Name   string `arg:""`
	Base64 bool   `name:"base64"`
	// Size makes up a file of so many bytes.
	Size uint32
}

const maxMadeUpBytes = 4 << 20

func (f *file) run(p *Player) error {
	content := strings.Join(p.step.Input, "\n") + "\n"
	switch {
	case f.Size > maxMadeUpBytes:
		return fmt.Errorf("a made-up file has at most %s", text.Size(maxMadeUpBytes))
	case f.Size > 0:
		content = strings.Repeat(".", int(f.Size))
	case len(p.step.Input) == 0:
		return errors.New("put the file below, each line after a |")
	case f.Base64:
		decoded, err := base64.StdEncoding.DecodeString(content)
		if err != nil {
			return fmt.Errorf("the file is not base64: %w", err)
		}
		content = string(decoded)
	}
	p.files[f.Name] = content
	return nil
}

func (p *Player) contentOf(name string) (string, *protocol.Failure) {
	content, ok := p.files[name]
	if !ok {
		return "", protocol.Failf(protocol.BadRequest, "the scenario has no file %q; on the page choose CSV…, or write it below the line: file NAME", name)
	}
	return content, nil
}

// contents is a table with its records.
type contents struct {
	table   ring.Table
	records []sim.Record
	notes   []string
	// asSaved means that it was read with savedOptions.
	asSaved bool
}

func readTable(src dataset.Source, options dataset.Options) (c contents, _ *protocol.Failure) {
	checked, err := dataset.Check(src, options)
	if err != nil {
		return c, protocol.AsFailure(err, protocol.BadData)
	}
	rows, err := checked.Open()
	if err != nil {
		return c, protocol.AsFailure(err, protocol.BadData)
	}
	defer func() { _ = rows.Close() }() // it is only read
	c.table, c.notes = ring.Table{Columns: checked.Columns, Key: checked.Key}, checked.Notes
	for {
		key, cells, err := rows.Next()
		if errors.Is(err, io.EOF) {
			return c, nil
		} else if err != nil {
			return c, protocol.AsFailure(err, protocol.BadData)
		}
		r := sim.Record{Key: string(key)}
		for _, cell := range cells {
			r.Cells = append(r.Cells, string(cell))
		}
		c.records = append(c.records, r)
	}
}

func (t *typed) readFile(name string, options dataset.Options) (contents, *protocol.Failure) {
	content, failure := t.contentOf(name)
	if failure != nil {
		return contents{}, failure
	}
	asSaved := t.readBeforeDetection()
	if asSaved {
		options = savedOptions(content, options)
	}
	c, failure := readTable(dataset.Text(name, content), options)
	if failure != nil && t.stagedBeforeDetection() {
		c, failure = readTable(dataset.Text(name, content), savedOptions(content, options))
	}
	c.asSaved, t.result.Notes = asSaved, c.notes
	return c, failure
}

func keyOf(table *ring.Table) (columns []string) {
	for _, k := range table.Key {
		columns = append(columns, table.Columns[k])
	}
	return columns
}

const withTheKey = ", with the key "

func (c contents) describe(how string) string {
	return text.Count(len(c.records), "record") + " " + how + withTheKey + strings.Join(keyOf(&c.table), "/")
}

// Sample is something from the main table, to make examples of.
type Sample struct {
	Key string
	// Column is one that is no part of the key, if the key is a single column.
	Column string
	// Builtin means that the table is the countries.
	Builtin bool
}

// Sample describes the table that was last loaded as the main one.
func (p *Player) Sample() Sample { return p.sample }

func (c contents) sample() (s Sample) {
	for _, r := range c.records {
		// The key must be one that can be typed, and that does not look like an option.
		if text.Escape(r.Key) == r.Key && !strings.Contains(r.Key, "--") {
			s.Key = r.Key
			break
		}
	}
	for i, column := range c.table.Columns {
		if len(c.table.Key) == 1 && i != c.table.Key[0] {
			s.Column = cmp.Or(s.Column, column)
		}
	}
	return s
}
