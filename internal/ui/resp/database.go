package resp

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/ringdht/ringdht/pkg/client"
)

// table is a database's table, as far as it is known.
type table struct {
	client.Table
	// text tables are shown as hashes, and never written.
	text bool
}

func (t table) readOnly() refusal {
	return refusal(fmt.Sprintf("READONLY table %q holds text, which the gateway only shows; change it with dhtctl", t.Name()))
}

// database is what SELECT selects.
type database struct {
	c      *client.Client
	number int
	name   string
	// chosen is set if the user named the table. Only a write makes such a one, for
	// it may be a CSV table that is yet to be loaded.
	chosen bool
	// known is nil until the table has been seen, and after it has been missed.
	known atomic.Pointer[table]
}

func (d *database) init(c *client.Client, number int, name string) {
	d.c, d.number, d.name, d.chosen = c, number, name, name != ""
	if !d.chosen {
		if d.name = "redis"; number > 0 {
			d.name = fmt.Sprint("redis-", number)
		}
	}
}

func (d *database) open(ctx context.Context) (table, error) {
	if t := d.known.Load(); t != nil {
		return *t, nil
	}
	t, err := d.look(ctx)
	switch {
	case !errors.Is(err, client.ErrNotFound):
		return t, err
	case d.chosen:
		return t, nil
	}
	return t, d.create(ctx)
}

// look asks the DHT what kind the table is. If there is none, it is a byte table to be.
func (d *database) look(ctx context.Context) (table, error) {
	t := table{Table: d.c.ByteTable(d.name)}
	schema, err := t.Schema(ctx)
	if err != nil {
		return t, err
	}
	if !schema.Bytes {
		t = table{Table: d.c.Table(d.name), text: true}
	}
	d.known.Store(&t)
	return t, nil
}

func (d *database) create(ctx context.Context) error {
	t := table{Table: d.c.ByteTable(d.name)}
	_, err := t.Create(ctx, client.Schema{Bytes: true})
	if err == nil {
		d.known.Store(&t)
	}
	return err
}

// note takes the error of a batch, which may say that the table is gone or another.
func (d *database) note(err error) {
	if err != nil && (errors.Is(err, client.ErrNotFound) || errors.Is(err, client.ErrBadRequest)) {
		d.known.Store(nil)
	}
}

// flush replaces a byte table with an empty one, and leaves a text table alone.
func (d *database) flush(ctx context.Context) (table, error) {
	t, err := d.look(ctx)
	if err == nil && !t.text {
		if err = t.Drop(ctx); err == nil {
			err = d.create(ctx)
		}
	}
	if errors.Is(err, client.ErrNotFound) {
		return t, nil
	}
	return t, err
}
