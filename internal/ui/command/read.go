package command

import (
	"context"
	"io"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/dataset/unpack"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// FileFlags say how to read a file.
type FileFlags struct{ dataset.Options }

// Checked is a file that may be loaded. It must be closed.
type Checked struct {
	*dataset.Table
	Close func()
}

// Read checks a whole file, and tells the user what was guessed.
func (c FileFlags) Read(ctx context.Context, env Env, path string, defaultKeys []string) (Checked, error) {
	src, cleanup, err := resolve(ctx, env, path)
	if err != nil {
		return Checked{}, err
	}
	inner, closeInner, err := unpack.Open(ctx, src, c.Sheet)
	if err != nil {
		cleanup()
		return Checked{}, err
	}
	file := Checked{Close: func() {
		closeInner()
		cleanup()
	}}
	if file.Table, err = c.Check(ctx, env, inner, defaultKeys); err != nil {
		file.Close()
	}
	return file, err
}

// Check is Read for a source that needs no closing.
func (c FileFlags) Check(ctx context.Context, env Env, src dataset.Source, defaultKeys []string) (*dataset.Table, error) {
	meter := env.Meter("checking", -1, Bytes)
	open := src.Open
	src.Open = func() (io.ReadCloser, error) {
		file, err := open()
		return watchedFile{ReadCloser: file, ctx: ctx, meter: meter}, err
	}
	c.DefaultKeys = defaultKeys
	table, err := dataset.Check(src, c.Options)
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
		if path == "-" && env.StdinName != "" {
			r.src.Name = env.StdinName
		}
		return r.src, r.cleanup, r.err
	case <-ctx.Done():
		return dataset.Source{}, nil, ctx.Err()
	}
}
