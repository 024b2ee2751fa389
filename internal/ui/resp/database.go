package resp

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync/atomic"
	"time"

	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// recheckTime is how often the gateway looks whether a text table is still one, and a
// cache still a cache. No request would fail if they had been dropped and made anew.
const recheckTime = 2 * time.Second

// table is a database's table, as far as it is known.
type table struct {
	client.Table
	// text tables are shown as hashes, and never written.
	text bool
}

func (t table) readOnly() refusal {
	return refusal(fmt.Sprintf("READONLY table %q holds text, which the gateway only shows; change it with dhtctl", t.Name()))
}

// lacks reports whether the error of a read means that there is no such key. A table
// that is missing is empty, and a text table has no key that it would refuse.
func (t table) lacks(err error) bool {
	return errors.Is(err, client.ErrNotFound) || t.text && errors.Is(err, client.ErrBadRequest)
}

// knownTable is a table as it was last seen.
type knownTable struct {
	table
	cache bool
	at    time.Time
}

// database is what SELECT selects.
type database struct {
	c      *client.Client
	number int
	name   string
	// chosen is set if the user named the table. Only a write makes such a one, for
	// it may be a CSV table that is yet to be loaded.
	chosen bool
	// cache is set if the user wants the table to be a cache.
	cache bool
	// known is nil until the table has been seen, and after it has been missed.
	known atomic.Pointer[knownTable]
}

func (d *database) init(c *client.Client, number int, name string) {
	d.c, d.number, d.chosen = c, number, name != ""
	switch {
	case d.chosen:
		d.name = c.Table(name).Name()
	case number == 0:
		d.name = "redis"
	default:
		d.name = fmt.Sprint("redis-", number)
	}
}

func (d *database) open(ctx context.Context) (table, error) {
	if t := d.known.Load(); t != nil && (!t.text || time.Since(t.at) < recheckTime) {
		return t.table, nil
	}
	t, err := d.look(ctx)
	if errors.Is(err, client.ErrNotFound) && (!d.chosen || d.cache) {
		err = d.create(ctx)
		if err == nil {
			t, err = d.look(ctx)
		}
	}
	if errors.Is(err, client.ErrNotFound) {
		err = nil
	}
	return t.table, err
}

// look asks the DHT what kind the table is. If there is none, it is a byte table to be.
func (d *database) look(ctx context.Context) (knownTable, error) {
	t := knownTable{table: table{Table: d.c.ByteTable(d.name)}, at: time.Now()}
	schema, err := t.Schema(ctx)
	if errors.Is(err, client.ErrNotFound) {
		d.known.Store(nil)
	}
	if err != nil {
		return t, err
	}
	t.cache = schema.Cache
	if !schema.Bytes {
		t.table = table{Table: d.c.Table(d.name), text: true}
	}
	d.known.Store(&t)
	return t, nil
}

// create makes the table, unless there is one of any kind.
func (d *database) create(ctx context.Context) error {
	_, err := d.c.ByteTable(d.name).Create(ctx, client.Schema{Bytes: true, Cache: d.cache})
	if errors.Is(err, client.ErrBadRequest) {
		if _, missing := d.look(ctx); missing == nil {
			return nil
		}
	}
	return err
}

// wasReplaced takes the error of a request to a table, and reports whether its cause
// is that a text table has taken the name. The request should then be made again.
func (d *database) wasReplaced(ctx context.Context, t table, err error) bool {
	if errors.Is(err, client.ErrNotFound) {
		d.known.Store(nil)
	}
	if t.text || !errors.Is(err, client.ErrBadRequest) {
		return false
	}
	now, missing := d.look(ctx)
	return now.text || errors.Is(missing, client.ErrNotFound)
}

// evictionPolicy is Redis's name for what happens when room runs out.
func (d *database) evictionPolicy() string {
	if t := d.known.Load(); t != nil && t.cache {
		return "allkeys-lru"
	}
	return "noeviction"
}

// flush replaces a byte table with an empty one, and leaves a text table alone.
func (d *database) flush(ctx context.Context) (table, error) {
	t, err := d.look(ctx)
	switch {
	case errors.Is(err, client.ErrNotFound):
		return t.table, nil
	case err != nil || t.text:
		return t.table, err
	case t.cache:
		// If it were missing for a moment, a write would make it anew without its mark.
		noRows := func() ([][]byte, error) { return nil, io.EOF }
		_, err = t.LoadWith(ctx, client.Schema{Bytes: true, Cache: true}, client.LoadOptions{Replace: true}, noRows)
		return t.table, err
	}
	err = t.Drop(ctx)
	if err == nil || errors.Is(err, client.ErrNotFound) {
		err = d.create(ctx)
	}
	return t.table, err
}

// keepCache makes the table a cache, and again whenever it has been made anew as
// something else, until the context ends.
func (d *database) keepCache(ctx context.Context, warn func(message string)) {
	for warned := ""; ctx.Err() == nil; {
		// Other failures pass, such as that of a DHT which has yet to start.
		if err := d.makeCache(ctx); errors.Is(err, client.ErrBadRequest) && warn != nil && err.Error() != warned {
			warned = err.Error()
			warn(fmt.Sprintf("database %d is not a cache: %s", d.number, report.Advised(err)))
		}
		select {
		case <-ctx.Done():
		case <-time.After(recheckTime):
		}
	}
}

func (d *database) makeCache(ctx context.Context) error {
	t, err := d.look(ctx)
	switch {
	case errors.Is(err, client.ErrNotFound):
		return d.create(ctx)
	case err != nil || t.cache:
		return err
	case t.text:
		return protocol.Failf(protocol.BadRequest, "table %q holds text, which the gateway never changes", d.name)
	}
	_, err = t.Alter(ctx, client.Alteration{Cache: new(true)})
	if err == nil {
		_, err = d.look(ctx)
	}
	return err
}
