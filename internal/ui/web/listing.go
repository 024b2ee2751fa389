package web

import (
	"cmp"
	"context"
	"encoding/hex"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/ringstatus"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds on one page of records.
const (
	defaultLimit = 100
	maxLimit     = 1000
)

type listingJSON struct {
	Columns []string     `json:"columns,omitempty"`
	Records []listedJSON `json:"records"`
	// Total counts the matches on all pages. It is nil where only a whole scan could tell.
	Total *int `json:"total,omitempty"`
	// Sorted means that the pages go in order of key.
	Sorted bool `json:"sorted"`
	// Restarted means that the listing has begun again, so records may come twice.
	Restarted bool `json:"restarted,omitempty"`
	// Next is the value of "after" for the next page, if there is one.
	Next string `json:"next,omitempty"`
}

type listedJSON struct {
	contentJSON
	Owner ring.Name `json:"owner"`
	Pos   string    `json:"pos"`
}

// pager is a request for one page of a table.
type pager struct {
	table  client.Table
	filter client.Filter
	limit  int
	clip   clip
}

func pagerOf(ctx context.Context, c *client.Client, params url.Values) (p pager, err error) {
	p.limit, err = strconv.Atoi(cmp.Or(params.Get("limit"), strconv.Itoa(defaultLimit)))
	if err != nil || p.limit < 1 || p.limit > maxLimit {
		return p, protocol.Failf(protocol.BadRequest, "limit is 1 to %d, not %.80q", maxLimit, params.Get("limit"))
	}
	values, err := boolean(params, "values", true)
	if err == nil {
		p.clip, err = clipOf(params)
	}
	if err != nil {
		return p, err
	}
	p.table = c.Table(tableName(params))
	p.filter = client.Filter{Contains: params.Get("contains"), Owner: ring.Name(params.Get("owner")), KeysOnly: !values}
	p.filter, err = command.Selection{Where: params["where"], Prefix: params.Get("prefix")}.Narrow(ctx, p.table, p.filter)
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

// listRecords goes in order of key, unless it is asked not to or is given a cursor.
func listRecords(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	params, err := repeatable(r, "where", "table", "contains", "where", "prefix", "clip", "owner", "after", "limit", "values", "sorted")
	if err != nil {
		return err
	}
	p, err := pagerOf(r.Context(), c, params)
	if err != nil {
		return err
	}
	after := params.Get("after")
	cursor, resumes := cursorIn(after)
	sorted, err := boolean(params, "sorted", !resumes)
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
		body, err = p.fromCursor(r.Context(), cursor, sizeOf(r.Context(), c, p.table.Name()))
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
	body := p.listingOf(page.Records)
	if body.Restarted = page.Restarted; page.Next != 0 {
		body.Next = cursorMark + page.Next.String()
	}
	if from == 0 && page.Next == 0 {
		body.Total = new(len(page.Records))
	} else if p.filter == (client.Filter{KeysOnly: p.filter.KeysOnly}) {
		body.Total = size
	}
	return body, err
}

func (p pager) inOrder(ctx context.Context, after string) (listingJSON, error) {
	from := ""
	if after != "" {
		from = keyIn(after) + "\x00"
	}
	page, err := p.table.SortedPage(ctx, p.filter, from, p.limit)
	body := p.listingOf(page.Records)
	if body.Total, body.Sorted = &page.Total, true; page.More {
		body.Next = afterKey(page.After)
	}
	return body, err
}

func (p pager) listingOf(records []client.Record) listingJSON {
	body := listingJSON{Records: make([]listedJSON, len(records))}
	for i, record := range records {
		if len(record.Columns) > len(body.Columns) { // a column may have been added meanwhile
			body.Columns = record.Columns
		}
		body.Records[i] = listedJSON{contentJSON: clippedContent(record, p.clip), Owner: record.Owner, Pos: ringstatus.PlaceText(record.Overlay, record.Pos)}
	}
	return body
}
