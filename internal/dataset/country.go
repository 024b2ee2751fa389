package dataset

import (
	"errors"
	"fmt"
	"io"
	"reflect"

	"github.com/ringdht/ringdht/internal/text"

	"github.com/gocarina/gocsv"

	"github.com/ringdht/ringdht/data"
)

// Countries returns the table's records as the specification's typed record.
// It refuses a table that lacks one of the nine columns, which gocsv would leave empty.
func (t *Table) Countries() ([]data.Country, error) {
	header := make([]string, len(t.Columns))
	for field := range reflect.TypeFor[data.Country]().Fields() {
		name := field.Tag.Get("csv")
		i, found := text.MatchColumn(t.Columns, name)
		if !found {
			return nil, t.src.Failure(fmt.Errorf("line %d lacks the column %q of a country table; add it", t.layout.header, name))
		}
		header[i] = name
	}
	r, err := t.Open()
	if err != nil {
		return nil, err
	}
	var countries []data.Country
	err = gocsv.UnmarshalCSV(&textRows{header: header, records: r}, &countries)
	return countries, errors.Join(err, r.Close())
}

// textRows lets gocsv read through a Reader, so that its global settings play no part.
type textRows struct {
	header  []string
	records *Reader
}

func (t *textRows) Read() (row []string, err error) {
	if t.header != nil {
		row, t.header = t.header, nil
		return row, nil
	}
	_, cells, err := t.records.Next()
	for _, cell := range cells {
		row = append(row, string(cell))
	}
	return row, err
}

func (t *textRows) ReadAll() (rows [][]string, err error) {
	for {
		row, err := t.Read()
		if err == io.EOF {
			return rows, nil
		} else if err != nil {
			return nil, err
		}
		rows = append(rows, row)
	}
}
