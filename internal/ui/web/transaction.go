package web

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// maxTransactionBody fits the largest transaction, with room for base64 and escapes.
const maxTransactionBody = 2 * protocol.MaxTxnBytes

// maxTransactionCells bounds the memory that its records take as maps.
const maxTransactionCells = 1 << 19

// stepVerb is what a step of a transaction does.
type stepVerb string

var stepVerbs = map[stepVerb]client.Verb{
	"get": client.OpGet, "check": client.OpGet, "put": client.OpPut, "delete": client.OpDelete,
	"expire": client.OpExpire, "persist": client.OpPersist, "incr": client.OpIncr,
}

type stepJSON struct {
	Op        stepVerb `json:"op"`
	Table     string   `json:"table"`
	Key       *string  `json:"key"`
	KeyBase64 []byte   `json:"key_base64"`
	// IfVersion is "0" for no record, and "*" for any.
	IfVersion   string             `json:"if_version"`
	Record      map[string]*string `json:"record"`
	ValueBase64 []byte             `json:"value_base64"`
	TTL         string             `json:"ttl"`
	By          string             `json:"by"`
	Column      string             `json:"column"`
}

// stepList stops at the limit, because a step takes far more memory than its text.
type stepList []stepJSON

func (l *stepList) UnmarshalJSON(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if open, err := decoder.Token(); err != nil || open != json.Delim('[') {
		return errors.New("steps is not an array")
	}
	for cells := 0; decoder.More(); cells += len((*l)[len(*l)-1].Record) {
		if len(*l) == protocol.MaxTxnKeys || cells > maxTransactionCells {
			return protocol.Failf(protocol.TooLarge, "a transaction may have %d steps, with %d cells in all", protocol.MaxTxnKeys, maxTransactionCells)
		}
		*l = append(*l, stepJSON{})
		if err := decoder.Decode(&(*l)[len(*l)-1]); err != nil {
			return err
		}
	}
	return nil
}

type stepResultJSON struct {
	contentJSON
	Found   bool   `json:"found"`
	Version string `json:"version,omitempty"`
	TTL     int64  `json:"ttl_ms,omitempty"`
	Value   string `json:"value,omitempty"`
}

type transactionJSON struct {
	Results []stepResultJSON `json:"results"`
}

// conflictJSON names the step whose condition failed, counting from 0, and its key's version.
type conflictJSON struct {
	*failureJSON
	Step    int    `json:"step"`
	Version string `json:"version"`
}

func commitTransaction(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	steps, err := readSteps(c, w, r)
	if err != nil {
		return err
	}
	results, err := c.Commit(r.Context(), steps...)
	if errors.Is(err, client.ErrConflict) {
		step := slices.IndexFunc(results, func(r client.Result) bool { return r.Err != nil })
		reply(w, http.StatusPreconditionFailed, conflictJSON{failureOf(err), step, results[step].Version.String()})
		return nil
	}
	if err != nil {
		return err
	}
	answer := transactionJSON{Results: make([]stepResultJSON, len(results))}
	for i, result := range results {
		shown := &answer.Results[i]
		*shown = stepResultJSON{contentJSON: contentOf(result.Record), Found: result.Found, TTL: result.TTL.Milliseconds()}
		if result.Version != 0 {
			shown.Version = result.Version.String()
		}
		if steps[i].Op.Verb == client.OpIncr {
			shown.Value = strconv.FormatInt(result.Sum, 10)
		}
	}
	reply(w, http.StatusOK, answer)
	return nil
}

// readSteps refuses a key that it does not know, or a misspelt condition would be no condition.
func readSteps(c *client.Client, w http.ResponseWriter, r *http.Request) ([]client.Step, error) {
	if _, err := parameters(r); err != nil {
		return nil, err
	}
	data, err := readBody(w, r, maxTransactionBody)
	switch {
	case errors.Is(err, protocol.TooLarge):
		return nil, protocol.TxnTooLarge("writes")
	case err != nil:
		return nil, err
	case !utf8.Valid(data):
		return nil, protocol.Failf(protocol.BadRequest, "the body is not UTF-8; give binary data as key_base64 and value_base64")
	}
	var body struct {
		Steps stepList `json:"steps"`
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.DisallowUnknownFields()
	if err = decoder.Decode(&body); err == nil {
		if _, end := decoder.Token(); !errors.Is(end, io.EOF) || len(body.Steps) == 0 {
			err = errors.New("it has no steps, or more follows it")
		}
	}
	if errors.Is(err, protocol.TooLarge) {
		return nil, err
	}
	if err != nil {
		return nil, protocol.Failf(protocol.BadRequest, `the body must be one object such as {"steps": [{"op": "get", "key": "a"}]}, with numbers in quotes (%v)`, err)
	}
	steps := make([]client.Step, len(body.Steps))
	for i, given := range body.Steps {
		steps[i].Table = c.Table(cmp.Or(given.Table, protocol.MainTable))
		if given.KeyBase64 != nil || given.ValueBase64 != nil {
			steps[i].Table = c.ByteTable(steps[i].Table.Name())
		}
		if steps[i].Op, err = given.op(); err != nil {
			return nil, protocol.Failf(protocol.BadRequest, "step %d: %v", i, err)
		}
	}
	return steps, nil
}

func (s stepJSON) op() (op client.Op, err error) {
	verb, known := stepVerbs[s.Op]
	op = client.Op{Verb: verb, Key: string(s.KeyBase64), Value: string(s.ValueBase64), Column: s.Column, By: 1}
	switch {
	case !known:
		return op, errors.New("op is get, check, put, delete, expire, persist or incr")
	case (s.Key == nil) == (s.KeyBase64 == nil):
		return op, errors.New("give key or key_base64")
	case s.Op == "check" && s.IfVersion == "", s.Op == "get" && s.IfVersion != "":
		return op, errors.New("a check has if_version, and a get has none")
	case (verb == client.OpPut) != (s.Record != nil || s.ValueBase64 != nil), s.Record != nil && s.ValueBase64 != nil:
		return op, errors.New("a put has record or value_base64, and no other step has either")
	case verb != client.OpIncr && s.By+s.Column != "", s.TTL != "" && (verb == client.OpGet || verb == client.OpDelete):
		return op, errors.New("by and column are for incr, and ttl is for put, expire and incr")
	case s.Key != nil:
		op.Key = *s.Key
	}
	if s.Record != nil {
		op.Values = map[string]string{}
	}
	for column, value := range s.Record {
		if value == nil {
			return op, errors.New(`a cell is null; values are text, so write ""`)
		}
		op.Values[column] = *value
	}
	if op.TTL, err = time.ParseDuration(cmp.Or(s.TTL, "0")); err != nil || s.TTL != "" && op.TTL <= 0 {
		return op, errors.New("ttl is a positive time with a unit, such as 500ms, 90s or 12h")
	}
	if op.By, err = strconv.ParseInt(cmp.Or(s.By, "1"), 10, 64); err != nil {
		return op, errors.New("by is a whole number of 64 bits")
	}
	switch version, err := strconv.ParseUint(s.IfVersion, 10, 64); {
	case s.IfVersion == "*":
		op.If = client.IfPresent()
	case err == nil:
		op.If = client.IfVersion(client.Version(version))
	case s.IfVersion != "":
		return op, errors.New(`if_version is a version, "0" for no record, or "*" for any`)
	}
	return op, nil
}
