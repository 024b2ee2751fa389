package web

import (
	"cmp"
	"context"
	"encoding/hex"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds on one page of records.
const (
	defaultLimit = 100
	maxLimit     = 1000
	// maxPageBytes cuts a page of large records short. It fits any one record.
	maxPageBytes = 4 * protocol.MaxRecordBytes
)

type listingJSON struct {
	Columns []string     `json:"columns,omitempty"`
	Records []listedJSON `json:"records"`
	// Total counts the matches on all pages. It is nil where only a whole scan could tell.
	Total *int `json:"total,omitempty"`
	// Sorted means that the pages go in order of key.
	Sorted bool `json:"sorted"`
	// Restarted means that the DHT changed since the last page, so records may come again.
	Restarted bool `json:"restarted,omitempty"`
	// Next is the value of "after" for the next page, if there is one.
	Next string `json:"next,omitempty"`
}

type listedJSON struct {
	contentJSON
	Owner ring.Name `json:"owner"`
	Pos   string    `json:"pos"`
}

// window keeps the lowest keys of a scan, which comes in no order. Pages that go
// by key stay right while records are written and moved.
type window struct {
	limit   int
	records []client.Record
	bytes   int
	// beyond is the lowest key that did not fit, or "".
	beyond string
}

// weight includes the column names, which the reply repeats for each record.
func weight(r client.Record) int {
	size := len(r.Key)
	for i, value := range r.Values {
		size += len(r.Columns[i]) + len(value)
	}
	return size
}

func (w *window) add(r client.Record) {
	if w.beyond != "" && r.Key > w.beyond {
		return
	}
	i, _ := slices.BinarySearchFunc(w.records, r.Key, func(r client.Record, key string) int { return strings.Compare(r.Key, key) })
	w.records, w.bytes = slices.Insert(w.records, i, r), w.bytes+weight(r)
	for len(w.records) > w.limit || w.bytes > maxPageBytes {
		last := len(w.records) - 1
		w.beyond, w.bytes = w.records[last].Key, w.bytes-weight(w.records[last])
		w.records = slices.Delete(w.records, last, last+1)
	}
}

// pager is a request for one page of a table.
type pager struct {
	table  client.Table
	filter client.Filter
	limit  int
}

func pagerOf(c *client.Client, params url.Values) (p pager, err error) {
	p.limit, err = strconv.Atoi(cmp.Or(params.Get("limit"), strconv.Itoa(defaultLimit)))
	if err != nil || p.limit < 1 || p.limit > maxLimit {
		return p, protocol.Failf(protocol.BadRequest, "limit is 1 to %d, not %.80q", maxLimit, params.Get("limit"))
	}
	values, err := boolean(params, "values", true)
	p.table = c.Table(tableName(params))
	p.filter = client.Filter{Contains: params.Get("contains"), Owner: ring.Name(params.Get("owner")), KeysOnly: !values}
	return p, err
}

func boolean(params url.Values, name string, otherwise bool) (bool, error) {
	value, err := strconv.ParseBool(cmp.Or(params.Get(name), strconv.FormatBool(otherwise)))
	if err != nil {
		return false, protocol.Failf(protocol.BadRequest, "%s is true or false, not %.80q", name, params.Get(name))
	}
	return value, nil
}

// A value of "after" is a key, unless it starts with one of these.
const (
	cursorMark = "~cursor-"
	// hexMark starts a key that JSON could not hold, or that would be misread.
	hexMark = "~hex-"
)

// listRecords sorts a table that one page could hold, or on request. Any other it
// reads on from a cursor, so that a page costs only what it returns.
func listRecords(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	params, err := parameters(r, "table", "contains", "owner", "after", "limit", "values", "sorted")
	if err != nil {
		return err
	}
	p, err := pagerOf(c, params)
	if err != nil {
		return err
	}
	after, size := params.Get("after"), (*int)(nil)
	cursor, resumes := cursorIn(after)
	if after == "" || resumes {
		size = sizeOf(r.Context(), c, p.table.Name())
	}
	sorted, err := boolean(params, "sorted", !resumes && (after != "" || size != nil && *size <= maxLimit))
	var body listingJSON
	switch {
	case err != nil:
	case sorted && resumes:
		err = protocol.Failf(protocol.BadRequest, "that after comes from a listing that is not sorted; start again without it")
	case sorted:
		body, err = p.inOrder(r.Context(), after)
	case after != "" && !resumes:
		err = protocol.Failf(protocol.BadRequest, "with sorted=false, after takes the last page's next, not %.80q", after)
	default:
		body, err = p.fromCursor(r.Context(), cursor, size)
	}
	if err == nil {
		reply(w, http.StatusOK, body)
	}
	return err
}

func cursorIn(after string) (client.Cursor, bool) {
	digits, marked := strings.CutPrefix(after, cursorMark)
	cursor, err := strconv.ParseUint(digits, 10, 64)
	if !marked || err != nil {
		return 0, false
	}
	return client.Cursor(cursor), true
}

func afterKey(key string) string {
	if key == "" || !utf8.ValidString(key) || strings.HasPrefix(key, cursorMark) || strings.HasPrefix(key, hexMark) {
		return hexMark + hex.EncodeToString([]byte(key))
	}
	return key
}

func keyIn(after string) string {
	digits, marked := strings.CutPrefix(after, hexMark)
	if key, err := hex.DecodeString(digits); marked && err == nil {
		return string(key)
	}
	return after
}

// sizeOf returns the members' count of a table's records, or nil. The scan that
// follows reports any trouble.
func sizeOf(ctx context.Context, c *client.Client, name string) *int {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second) // one member's records need not wait for another
	defer cancel()
	tables, _ := c.Tables(ctx)
	for _, t := range tables {
		if t.Name == name {
			return &t.Records
		}
	}
	return nil
}

func (p pager) fromCursor(ctx context.Context, from client.Cursor, size *int) (listingJSON, error) {
	page, err := p.table.ScanPage(ctx, p.filter, from, p.limit)
	body := listingOf(page.Records)
	if body.Restarted = page.Restarted; page.Next != 0 {
		body.Next = cursorMark + page.Next.String()
	}
	if from == 0 && page.Next == 0 {
		body.Total = new(len(page.Records))
	} else if p.filter.Contains == "" && p.filter.Owner == "" {
		body.Total = size
	}
	return body, err
}

func (p pager) inOrder(ctx context.Context, after string) (listingJSON, error) {
	kept, total, passed := window{limit: p.limit}, 0, keyIn(after)
	for record, err := range p.table.Scan(ctx, p.filter) {
		if err != nil {
			return listingJSON{}, err
		}
		if total++; after == "" || record.Key > passed {
			kept.add(record)
		}
	}
	body := listingOf(kept.records)
	if body.Total, body.Sorted = &total, true; kept.beyond != "" {
		body.Next = afterKey(kept.records[len(kept.records)-1].Key)
	}
	return body, nil
}

func listingOf(records []client.Record) listingJSON {
	body := listingJSON{Records: make([]listedJSON, len(records))}
	for i, record := range records {
		body.Columns = record.Columns
		body.Records[i] = listedJSON{contentJSON: contentOf(record), Owner: record.Owner, Pos: placeText(record.Overlay, record.Pos)}
	}
	return body
}
