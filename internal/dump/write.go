package dump

import (
	"context"
	"errors"
	"io"
	"slices"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Write copies every table and file to w while the DHT serves. What exists
// throughout is in the dump, each record as it was at some moment. After an
// error, what was written is a cut dump, which Check refuses.
func Write(ctx context.Context, c *client.Client, w io.Writer) (Counts, error) {
	d := dumper{client: c}
	tables, err := c.Tables(ctx)
	if err != nil {
		return d.Counts, err
	}
	d.frames = newFrameWriter(w)
	if err := writeJSON(d.frames, kindStart, start{Time: time.Now().UTC()}); err != nil {
		return d.Counts, err
	}
	for _, t := range tables {
		if err := d.table(ctx, t); err != nil {
			return d.Counts, err
		}
	}
	files, err := c.Files(ctx)
	for i := 0; i < len(files) && err == nil; i++ {
		err = d.file(ctx, files[i].Name)
	}
	if err == nil {
		err = d.finish(ctx)
	}
	return d.Counts, err
}

type dumper struct {
	Counts
	client *client.Client
	frames *frameWriter
}

func (d *dumper) table(ctx context.Context, t client.TableInfo) error {
	if err := writeJSON(d.frames, kindTable, table{Name: t.Name, Columns: t.Columns, Key: t.Key, Bytes: t.Bytes, Cache: t.Cache}); err != nil {
		return err
	}
	d.Tables++
	var batch []byte
	for r, err := range d.client.Table(t.Name).Scan(ctx, client.Filter{}) {
		if errors.Is(err, client.ErrNotFound) || err == nil && !slices.Equal(r.Columns, t.Columns) {
			return protocol.Failf(protocol.Busy, "table %q was dropped, replaced or altered meanwhile; dump again", t.Name)
		} else if err != nil {
			return err
		}
		dumped := record{key: r.Key, cells: r.Values}
		if r.TTL > 0 {
			dumped.deadline = time.Now().Add(r.TTL).UnixMilli() + 1 // late rather than early
		}
		d.Records, batch = d.Records+1, dumped.appendTo(batch)
		if len(batch) >= batchBytes {
			if err := d.frames.write(kindRecords, batch); err != nil {
				return err
			}
			batch = batch[:0]
		}
	}
	if len(batch) == 0 {
		return nil
	}
	return d.frames.write(kindRecords, batch)
}

// fileTries bounds how often a file that keeps being replaced is read again from its start.
const fileTries = 5

func (d *dumper) file(ctx context.Context, name string) error {
	for try := 1; ; try++ {
		download, err := d.client.OpenFile(ctx, name)
		if errors.Is(err, client.ErrNotFound) { // deleted since it was listed
			return nil
		} else if err != nil {
			return err
		}
		w := fileWriter{frames: d.frames, file: file{Name: download.Name, Size: download.Size, SHA256: download.SHA256}}
		switch err := download.CopyTo(ctx, &w); {
		case err == nil:
			d.Files++
			return w.begin()
		case !errors.Is(err, client.ErrBusy):
			return err
		case w.begun || try == fileTries: // what is written cannot be taken back
			return protocol.Failf(protocol.Busy, "the file %q was replaced or deleted meanwhile; dump again", name)
		}
	}
}

// fileWriter names its file only once there is data for it.
type fileWriter struct {
	frames *frameWriter
	file   file
	begun  bool
}

func (w *fileWriter) begin() error {
	if w.begun {
		return nil
	}
	w.begun = true
	return writeJSON(w.frames, kindFile, w.file)
}

func (w *fileWriter) Write(data []byte) (int, error) {
	err := w.begin()
	for part := range slices.Chunk(data, batchBytes) {
		err = w.frames.write(kindData, part)
	}
	return len(data), err
}

func (d *dumper) finish(ctx context.Context) error {
	status, err := d.client.Status(ctx)
	if err != nil {
		return err
	}
	if status.View == nil {
		return protocol.Failf(protocol.NoDHT, "the DHT ended while it was dumped")
	}
	if err := writeJSON(d.frames, kindEnd, end{Counts: d.Counts, Epoch: status.View.VersionEpoch()}); err != nil {
		return err
	}
	return d.frames.out.Flush()
}
