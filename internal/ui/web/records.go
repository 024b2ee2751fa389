package web

import (
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// maxRecordBody fits the largest record and its column names with every byte
// written as a six-byte JSON escape.
const maxRecordBody = 6 * (protocol.MaxRecordBytes + protocol.MaxCatalogBytes)

// answerJSON is where a key lives, with the record or the reason for a miss.
type answerJSON struct {
	*failureJSON
	Key     string            `json:"key"`
	Columns []string          `json:"columns,omitempty"`
	Record  map[string]string `json:"record,omitempty"`
	Overlay ring.Overlay      `json:"overlay"`
	Sum     *uint64           `json:"sum,omitempty"`
	Pos     string            `json:"pos"`
	ID      ring.ID           `json:"id"`
	Owner   ring.Name         `json:"owner"`
	Path    []ring.Name       `json:"path"`
}

func answerOf(key string, at client.Location) answerJSON {
	a := answerJSON{Key: ring.NormalizeKey(key), Overlay: at.Overlay, Pos: placeText(at.Overlay, at.Pos), ID: at.ID, Owner: at.Owner, Path: at.Path()}
	if at.Overlay == ring.Ring {
		a.Sum = new(ring.Sum([]byte(a.Key)))
	}
	return a
}

// conclude sends an answer. A miss that reached the owner still says how.
func conclude(w http.ResponseWriter, a answerJSON, err error) error {
	switch {
	case err == nil:
		reply(w, http.StatusOK, a)
	case errors.Is(err, client.ErrNotFound) && a.Owner != "":
		a.failureJSON, a.Columns = failureOf(err), nil
		reply(w, http.StatusNotFound, a)
	default:
		return err
	}
	return nil
}

func tableOf(c *client.Client, params url.Values) client.Table {
	if !params.Has("table") {
		return c.Table(protocol.MainTable)
	}
	return c.Table(params.Get("table"))
}

// addressed reads the key from the query string. In a path, browsers and proxies
// would rewrite keys such as ".." and "a//b".
func addressed(c *client.Client, r *http.Request) (client.Table, string, error) {
	params, err := parameters(r, "key", "table")
	if err == nil && !params.Has("key") {
		err = protocol.Failf(protocol.BadRequest, "name the record with ?key=KEY")
	}
	return tableOf(c, params), params.Get("key"), err
}

func getRecord(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	table, key, err := addressed(c, r)
	if err != nil {
		return err
	}
	record, err := table.Get(r.Context(), key)
	a := answerOf(key, record.Location)
	a.Columns, a.Record = record.Columns, record.Map()
	return conclude(w, a, err)
}

func putRecord(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	table, key, err := addressed(c, r)
	if err != nil {
		return err
	}
	values, err := readValues(http.MaxBytesReader(w, r.Body, maxRecordBody))
	if err != nil {
		return err
	}
	at, err := table.Put(r.Context(), key, values)
	return conclude(w, answerOf(key, at), err)
}

func deleteRecord(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	table, key, err := addressed(c, r)
	if err != nil {
		return err
	}
	at, err := table.Delete(r.Context(), key)
	return conclude(w, answerOf(key, at), err)
}

// readValues refuses the nulls and invalid bytes that package json would
// silently turn into other text.
func readValues(body io.Reader) (map[string]string, error) {
	data, err := io.ReadAll(body)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, protocol.Failf(protocol.TooLarge, "a record has at most %s; keep this as a file instead", text.Size(protocol.MaxRecordBytes))
	}
	if err != nil {
		return nil, protocol.Failf(protocol.BadRequest, "the body did not arrive whole (%v); send it again", cause(err))
	}
	if !utf8.Valid(data) {
		return nil, protocol.Failf(protocol.BadRequest, "the body is not UTF-8; keep binary data as a file")
	}
	var given map[string]*string
	if json.Unmarshal(data, &given) != nil || given == nil {
		return nil, protocol.Failf(protocol.BadRequest, `the body must be a JSON object of column → text, such as {"value": "42"}; put numbers in quotes`)
	}
	values := make(map[string]string, len(given))
	for column, value := range given {
		if value == nil {
			return nil, protocol.Failf(protocol.BadRequest, `column %.80q is null; values are text, so write ""`, column)
		}
		values[column] = *value
	}
	return values, nil
}

type tablesJSON struct {
	Tables []tableJSON `json:"tables"`
}

type tableJSON struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
	Key     []string `json:"key"`
	Records int      `json:"records"`
}

func listTables(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	tables, err := c.Tables(r.Context())
	if err != nil {
		return err
	}
	body := tablesJSON{Tables: make([]tableJSON, len(tables))}
	for i, t := range tables {
		body.Tables[i] = tableJSON{Name: t.Name, Columns: t.Columns, Key: t.Key, Records: t.Records}
	}
	reply(w, http.StatusOK, body)
	return nil
}
