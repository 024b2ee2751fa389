package web

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/ringstatus"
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
	contentJSON
	Columns []string `json:"columns,omitempty"`
	// Value is the outcome of incr, as text, because a JavaScript number has only 53 bits.
	Value   string       `json:"value,omitempty"`
	Overlay ring.Overlay `json:"overlay"`
	Sum     *uint64      `json:"sum,omitempty"`
	Pos     string       `json:"pos"`
	ID      ring.ID      `json:"id"`
	Owner   ring.Name    `json:"owner"`
	Path    []ring.Name  `json:"path"`
}

func answerOf(r client.Record) answerJSON { return clippedAnswer(r, 0) }

func clippedAnswer(r client.Record, limit clip) answerJSON {
	a := answerJSON{
		contentJSON: clippedContent(r, limit),
		Overlay:     r.Overlay, Pos: ringstatus.PlaceText(r.Overlay, r.Pos), ID: r.ID, Owner: r.Owner, Path: r.Path(),
	}
	if r.Values != nil {
		a.Columns = r.Columns
	}
	if r.Overlay == ring.Ring {
		a.Sum = new(ring.Sum([]byte(r.Key)))
	}
	return a
}

// conclude sends an answer. A miss or a conflict that reached the owner still says how.
func conclude(w http.ResponseWriter, a answerJSON, err error) error {
	code := http.StatusOK
	if err != nil {
		if a.Owner == "" || !errors.Is(err, client.ErrNotFound) && !errors.Is(err, client.ErrConflict) {
			return err
		}
		a.failureJSON = failureOf(err)
		code = statusCodes[a.Reason]
	}
	reply(w, code, a)
	return nil
}

func tableName(params url.Values) string {
	if !params.Has("table") {
		return protocol.MainTable
	}
	return params.Get("table")
}

// keyed is a request for one key.
type keyed struct {
	*http.Request
	w      http.ResponseWriter
	params url.Values
	table  client.Table
	key    string
	precondition
}

// tableKind is Client.Table, or Client.ByteTable.
type tableKind func(*client.Client, string) client.Table

// forKey reads the key from the query string. In a path, browsers and proxies
// would rewrite keys such as ".." and "a//b". options are the route's other parameters.
func forKey(kind tableKind, serve func(keyed) error, options ...string) clientHandler {
	return func(c *client.Client, w http.ResponseWriter, r *http.Request) error {
		params, err := parameters(r, append([]string{"key", "key_base64", "table"}, options...)...)
		if err != nil {
			return err
		}
		k := keyed{Request: r, w: w, params: params, table: kind(c, tableName(params))}
		if k.key, err = keyOf(params); err != nil {
			return err
		}
		if k.precondition, err = preconditionOf(r); err != nil {
			return err
		}
		return serve(k)
	}
}

// keyOf takes a key as it is, or in the base64 in which answers give one that is not UTF-8.
func keyOf(params url.Values) (string, error) {
	switch {
	case params.Has("key") == params.Has("key_base64"):
		return "", protocol.Failf(protocol.BadRequest, "name the record with ?key=KEY, or else with key_base64")
	case params.Has("key"):
		return params.Get("key"), nil
	}
	// A + that was not percent-encoded arrives as a space.
	key, err := base64.StdEncoding.DecodeString(strings.ReplaceAll(params.Get("key_base64"), " ", "+"))
	if err != nil {
		return "", protocol.Failf(protocol.BadRequest, "key_base64 is not base64 (%v)", err)
	}
	return string(key), nil
}

// read gets the record, and passes it to show unless the precondition answers.
func (k keyed) read(show func(client.Record) error) error {
	record, err := k.table.Get(k.Context(), k.key)
	if err != nil {
		return conclude(k.w, answerOf(record), err)
	}
	setTag(k.w, record.Version)
	switch {
	case !k.matches(tagOf(record.Version)):
		return unmet(record.Version)
	case k.noneMatch.has(tagOf(record.Version)):
		k.w.WriteHeader(http.StatusNotModified)
		return nil
	}
	return show(record)
}

func (k keyed) currentVersion() (client.Version, error) {
	record, err := k.table.Get(k.Context(), k.key)
	if errors.Is(err, client.ErrNotFound) {
		return 0, nil
	}
	return record.Version, err
}

// write carries an operation out on the key, under the request's precondition.
func (k keyed) write(op client.Op) (err error) {
	op.Key = k.key
	if op.If, err = k.condition(k.currentVersion); err != nil {
		return err
	}
	results, _ := k.table.Batch(k.Context(), nil, op) // the result has the error too
	r := results[0]
	if r.Err == nil && !r.Found && op.Verb != client.OpPut && op.Verb != client.OpIncr {
		r.Err = protocol.Failf(protocol.NotFound, "there is no record for %q", r.Key)
	}
	a := answerOf(r.Record)
	if r.Err == nil && op.Verb == client.OpIncr {
		a.Value = strconv.FormatInt(r.Sum, 10)
	}
	setTag(k.w, r.Version)
	return conclude(k.w, a, r.Err)
}

// ttl is zero if the parameter is absent.
func (k keyed) ttl() (time.Duration, error) {
	if !k.params.Has("ttl") {
		return 0, nil
	}
	return command.ParseTTL(k.params.Get("ttl"))
}

func getRecord(k keyed) error {
	limit, err := clipOf(k.params)
	if err != nil {
		return err
	}
	return k.read(func(r client.Record) error { return conclude(k.w, clippedAnswer(r, limit), nil) })
}

func putRecord(k keyed) (err error) {
	op := client.Op{Verb: client.OpPut}
	if op.TTL, err = k.ttl(); err != nil {
		return err
	}
	if op.Values, err = readValues(k.w, k.Request); err != nil {
		return err
	}
	return k.write(op)
}

func deleteRecord(k keyed) error { return k.write(client.Op{Verb: client.OpDelete}) }

func expireRecord(k keyed) error {
	if k.params.Get("ttl") == "never" {
		return k.write(client.Op{Verb: client.OpPersist})
	}
	ttl, err := k.ttl()
	if err != nil {
		return err
	}
	if ttl == 0 {
		return protocol.Failf(protocol.BadRequest, "give the time to live, as in ttl=90s, or ttl=never")
	}
	return k.write(client.Op{Verb: client.OpExpire, TTL: ttl})
}

func incrRecord(k keyed) (err error) {
	op := client.Op{Verb: client.OpIncr, Column: k.params.Get("column"), By: 1}
	if k.params.Has("by") {
		if op.By, err = strconv.ParseInt(k.params.Get("by"), 10, 64); err != nil {
			return protocol.Failf(protocol.BadRequest, "by is a whole number of 64 bits, not %.40q", k.params.Get("by"))
		}
	}
	if op.TTL, err = k.ttl(); err != nil {
		return err
	}
	return k.write(op)
}

// getValue sends a byte table's value as it is.
func getValue(k keyed) error {
	return k.read(func(r client.Record) error {
		value := r.Value("value")
		describeBytes(k.w.Header(), "value", int64(len(value)))
		_, _ = io.WriteString(k.w, value) // it fails only if the visitor has gone
		return nil
	})
}

func putValue(k keyed) error {
	ttl, err := k.ttl()
	if err != nil {
		return err
	}
	value, err := readBody(k.w, k.Request, protocol.MaxRecordBytes)
	if err != nil {
		return err
	}
	return k.write(client.Op{Verb: client.OpPut, Value: string(value), TTL: ttl})
}

// readValues refuses the nulls that package json would silently turn into text.
func readValues(w http.ResponseWriter, r *http.Request) (map[string]string, error) {
	data, err := readText(w, r)
	if err != nil {
		return nil, err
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
