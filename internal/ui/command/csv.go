package command

import (
	"cmp"
	"context"
	"io"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// CSV is the flags that say how to read a file.
type CSV struct {
	Key         []string           `sep:"none" placeholder:"COLUMN" help:"A key column; repeat it to join several by / (default: Long Name, else the first)."`
	Encoding    string             `placeholder:"NAME" help:"The file's encoding, such as windows-1252 (default: detected)."`
	Delimiter   string             `placeholder:"CHAR" help:"One character, or comma, semicolon, tab, pipe or space (default: detected)."`
	OnDuplicate dataset.Duplicates `enum:"refuse,last," default:"" placeholder:"refuse|last" help:"What to do with rows that share a key (default: refuse)."`
	Raw         bool               `help:"Keep the apostrophes that export puts before formulas."`
	Skip        *int               `placeholder:"N" help:"The number of lines above the table (default: detected)."`
	NoHeader    bool               `help:"The first row is a record; the columns are 1, 2, … unless --columns names them."`
	Columns     []string           `placeholder:"A,B" help:"The names of the columns, with --no-header."`
	RowNumbers  bool               `help:"Add a column, row, that counts from 1 and is the key."`
	// exactKeys is set for a byte table.
	exactKeys bool
}

// Or fills in what c leaves open.
func (c CSV) Or(defaults CSV) CSV {
	if len(c.Key) == 0 && !c.RowNumbers {
		c.Key, c.RowNumbers = defaults.Key, defaults.RowNumbers
	}
	if len(c.Columns) == 0 {
		c.Columns = defaults.Columns
	}
	c.Skip, c.NoHeader = cmp.Or(c.Skip, defaults.Skip), c.NoHeader || defaults.NoHeader
	c.Encoding, c.Delimiter = cmp.Or(c.Encoding, defaults.Encoding), cmp.Or(c.Delimiter, defaults.Delimiter)
	c.OnDuplicate, c.Raw = cmp.Or(c.OnDuplicate, defaults.OnDuplicate), c.Raw || defaults.Raw
	return c
}

// Checked is a file that may be loaded. It must be closed.
type Checked struct {
	*dataset.Table
	Close func()
}

// Read checks a whole file, and tells the user what was guessed.
func (c CSV) Read(ctx context.Context, env Env, path string, defaultKeys []string) (Checked, error) {
	src, cleanup, err := resolve(ctx, env, path)
	if err != nil {
		return Checked{}, err
	}
	table, err := c.Check(ctx, env, src, defaultKeys)
	if err != nil {
		cleanup()
	}
	return Checked{Table: table, Close: cleanup}, err
}

// Check is Read for a source that needs no closing.
func (c CSV) Check(ctx context.Context, env Env, src dataset.Source, defaultKeys []string) (*dataset.Table, error) {
	meter := env.Meter("checking", -1, Bytes)
	open := src.Open
	src.Open = func() (io.ReadCloser, error) {
		file, err := open()
		return watchedFile{ReadCloser: file, ctx: ctx, meter: meter}, err
	}
	table, err := dataset.Check(src, dataset.Options{
		Keys: c.Key, DefaultKeys: defaultKeys, Encoding: c.Encoding, Delimiter: c.Delimiter, OnDuplicate: c.OnDuplicate, Raw: c.Raw,
		Skip: c.Skip, NoHeader: c.NoHeader, Columns: c.Columns, RowNumbers: c.RowNumbers, ExactKeys: c.exactKeys,
	})
	if meter.Stop(); err != nil {
		return nil, err
	}
	for _, note := range table.Notes {
		env.Notef("note: %s", note)
	}
	return table, nil
}

// watchedFile is a file whose reading is counted, and ends with a context.
type watchedFile struct {
	io.ReadCloser
	ctx   context.Context
	meter *Meter
}

func (w watchedFile) Read(p []byte) (int, error) {
	if err := w.ctx.Err(); err != nil {
		return 0, err
	}
	n, err := w.ReadCloser.Read(p)
	w.meter.done.Add(int64(n))
	return n, err
}

// resolve is dataset.Resolve, but does not go on waiting for a pipe once ctx ends.
func resolve(ctx context.Context, env Env, path string) (dataset.Source, func(), error) {
	if path == "-" && env.Stdin == nil {
		return dataset.Source{}, nil, protocol.Failf(protocol.BadRequest, "stdin carries the commands here; name a file, or use: dhtctl load -")
	}
	type resolved struct {
		src     dataset.Source
		cleanup func()
		err     error
	}
	done := make(chan resolved)
	go func() {
		var r resolved
		r.src, r.cleanup, r.err = dataset.Resolve(path, env.Stdin)
		select {
		case done <- r:
		case <-ctx.Done():
			if r.err == nil {
				r.cleanup()
			}
		}
	}()
	select {
	case r := <-done:
		return r.src, r.cleanup, r.err
	case <-ctx.Done():
		return dataset.Source{}, nil, ctx.Err()
	}
}
