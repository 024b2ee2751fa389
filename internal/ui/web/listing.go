package web

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"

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
	// Total counts the matches on all pages.
	Total int `json:"total"`
	// Next is the value of "after" for the next page, if there is one.
	Next string `json:"next,omitempty"`
}

type listedJSON struct {
	Key    string            `json:"key"`
	Owner  ring.Name         `json:"owner"`
	Pos    string            `json:"pos"`
	Record map[string]string `json:"record,omitempty"`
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

func listRecords(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	params, err := parameters(r, "table", "contains", "owner", "after", "limit", "values")
	if err != nil {
		return err
	}
	limit, err := strconv.Atoi(cmp.Or(params.Get("limit"), strconv.Itoa(defaultLimit)))
	if err != nil || limit < 1 || limit > maxLimit {
		return protocol.Failf(protocol.BadRequest, "limit is 1 to %d, not %.80q", maxLimit, params.Get("limit"))
	}
	values, err := strconv.ParseBool(cmp.Or(params.Get("values"), "true"))
	if err != nil {
		return protocol.Failf(protocol.BadRequest, "values is true or false, not %.80q", params.Get("values"))
	}
	filter := client.Filter{Contains: params.Get("contains"), Owner: ring.Name(params.Get("owner")), KeysOnly: !values}
	body, kept, after := listingJSON{Records: []listedJSON{}}, window{limit: limit}, params.Get("after")
	for record, err := range tableOf(c, params).Scan(r.Context(), filter) {
		if err != nil {
			return err
		}
		body.Total++
		if record.Key > after {
			kept.add(record)
		}
	}
	for _, record := range kept.records {
		body.Columns = record.Columns
		body.Records = append(body.Records, listedJSON{Key: record.Key, Owner: record.Owner, Pos: placeText(record.Overlay, record.Pos), Record: record.Map()})
		if kept.beyond != "" {
			body.Next = record.Key
		}
	}
	reply(w, http.StatusOK, body)
	return nil
}
