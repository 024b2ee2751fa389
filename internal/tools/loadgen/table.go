package loadgen

import (
	"context"
	"errors"
	"io"

	"github.com/ringdht/ringdht/pkg/client"
)

// The columns of a table of Data.
const (
	KeyColumn   = "key"
	ValueColumn = "value"
)

// Table makes a Store of a DHT's table with the columns KeyColumn and ValueColumn.
type Table struct{ client.Table }

// Get implements Store.
func (t Table) Get(ctx context.Context, key string) (Answer, error) {
	record, err := t.Table.Get(ctx, key)
	if errors.Is(err, client.ErrNotFound) {
		return Answer{}, nil
	}
	return Answer{Value: valueOf(&record), Hops: len(record.Via)}, err
}

// GetMany implements Store.
func (t Table) GetMany(ctx context.Context, keys, values []string) error {
	records, err := t.Table.GetMany(ctx, keys)
	for i := range records {
		values[i] = valueOf(&records[i])
	}
	return err
}

// Put implements Store.
func (t Table) Put(ctx context.Context, key, value string) error {
	_, err := t.Table.Put(ctx, key, map[string]string{ValueColumn: value})
	return err
}

// Load makes the table, and puts all of data in it.
func (t Table) Load(ctx context.Context, data *Data) error {
	schema := client.Schema{Columns: []string{KeyColumn, ValueColumn}, Key: []string{KeyColumn}}
	row, i := make([][]byte, 2), 0
	_, err := t.Table.Load(ctx, schema, func() ([][]byte, error) {
		if i == data.Len() {
			return nil, io.EOF
		}
		row[0], row[1] = append(row[0][:0], data.Key(i)...), append(row[1][:0], data.Value(i)...)
		i++
		return row, nil
	})
	return err
}

func valueOf(record *client.Record) string {
	if len(record.Values) != 2 {
		return ""
	}
	return record.Values[1]
}
