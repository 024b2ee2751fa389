package dataset

import (
	"cmp"
	"fmt"
	"math"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Duplicates says what to do with rows that share a key.
type Duplicates string

// The choices. The zero value refuses.
const (
	RefuseDuplicates Duplicates = "refuse"
	KeepLast         Duplicates = "last"
)

// Quotes says what a " means in CSV.
type Quotes string

// The choices. The zero value is DoubleQuotes.
const (
	DoubleQuotes Quotes = "double"
	NoQuotes     Quotes = "none"
)

// Options settle what a file leaves open. The zero value detects everything. The tags
// make them the flags of every command that reads a file.
type Options struct {
	Keys        []string   `name:"key" sep:"none" placeholder:"COLUMN" help:"A key column; repeat it to join several by / (default: Long Name, else the first)."`
	Encoding    string     `placeholder:"NAME" help:"The file's encoding, such as windows-1252 (default: detected)."`
	Delimiter   string     `placeholder:"CHAR" help:"One character, or comma, semicolon, tab, pipe or space (default: detected)."`
	Quotes      Quotes     `enum:"double,none," default:"" placeholder:"double|none" help:"With none, a quote is text like any other (default: double)."`
	OnDuplicate Duplicates `enum:"refuse,last," default:"" placeholder:"refuse|last" help:"What to do with rows that share a key (default: refuse)."`
	Raw         bool       `help:"Keep the apostrophes that export puts before formulas."`
	Skip        *int       `placeholder:"N" help:"The number of lines above the table (default: detected)."`
	Footer      int        `placeholder:"N" help:"The number of lines below the table, which are left out."`
	Sheet       string     `placeholder:"NAME" help:"The sheet of a workbook (default: the first)."`
	NoHeader    bool       `help:"The first row is a record; the columns are 1, 2, … unless --columns names them."`
	Columns     []string   `placeholder:"A,B" help:"The names of the columns, with --no-header."`
	RowNumbers  bool       `help:"Add a column, row, that counts from 1 and is the key."`

	// DefaultKeys are an existing table's key columns, used when Keys is empty.
	DefaultKeys []string `kong:"-"`
	// ExactKeys takes keys as they are, for a byte table.
	ExactKeys bool `kong:"-"`
	// Replacing says that the file takes the table's place. DefaultKeys and ExactKeys then
	// hold only if the file has the columns for them.
	Replacing bool `kong:"-"`
}

// Or fills in what o leaves open.
func (o Options) Or(defaults Options) Options {
	if len(o.Keys) == 0 && !o.RowNumbers {
		o.Keys, o.RowNumbers = defaults.Keys, defaults.RowNumbers
	}
	if len(o.Columns) == 0 {
		o.Columns = defaults.Columns
	}
	o.Skip, o.NoHeader = cmp.Or(o.Skip, defaults.Skip), o.NoHeader || defaults.NoHeader
	o.Encoding, o.Delimiter = cmp.Or(o.Encoding, defaults.Encoding), cmp.Or(o.Delimiter, defaults.Delimiter)
	o.OnDuplicate, o.Raw = cmp.Or(o.OnDuplicate, defaults.OnDuplicate), o.Raw || defaults.Raw
	o.Quotes, o.Footer, o.Sheet = cmp.Or(o.Quotes, defaults.Quotes), cmp.Or(o.Footer, defaults.Footer), cmp.Or(o.Sheet, defaults.Sheet)
	return o
}

func (o Options) check() error {
	var problem string
	switch d := o.OnDuplicate; {
	case d != "" && d != RefuseDuplicates && d != KeepLast:
		problem = fmt.Sprintf("--on-duplicate must be %s or %s, not %s", RefuseDuplicates, KeepLast, excerpt(string(d)))
	case o.Skip != nil && (*o.Skip < 0 || *o.Skip > math.MaxInt32):
		problem = fmt.Sprintf("--skip takes a number of lines, not %d", *o.Skip)
	case o.Footer < 0 || o.Footer > math.MaxInt32:
		problem = fmt.Sprintf("--footer takes a number of lines, not %d", o.Footer)
	case o.Quotes != "" && o.Quotes != DoubleQuotes && o.Quotes != NoQuotes:
		problem = fmt.Sprintf("--quotes must be %s or %s, not %s", DoubleQuotes, NoQuotes, excerpt(string(o.Quotes)))
	case len(o.Columns) > 0 && !o.NoHeader:
		problem = "--columns is for a file with --no-header; to replace a header, give --skip 1 as well"
	case o.RowNumbers && len(o.Keys) > 0:
		problem = "--row-numbers makes the key, so leave out either it or --key"
	default:
		return nil
	}
	return protocol.Failf(protocol.BadRequest, "%s", problem)
}

func (o Options) keys() []string {
	if len(o.Keys) > 0 || o.RowNumbers {
		return o.Keys
	}
	return o.DefaultKeys
}

// onlyForText names an option that is given and means nothing for a worksheet, or returns "".
func (o Options) onlyForText() string {
	switch {
	case o.Encoding != "":
		return "--encoding"
	case o.Delimiter != "":
		return "--delimiter"
	case o.Quotes != "":
		return "--quotes"
	}
	return ""
}

// onlyForRows names an option that is given and means nothing for JSON, or returns "".
func (o Options) onlyForRows() string {
	if o.NoHeader {
		return "--no-header"
	}
	o.Encoding = ""
	return o.onlyForText()
}
