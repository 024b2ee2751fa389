package web

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

type tablesJSON struct {
	Tables []tableJSON `json:"tables"`
}

type tableJSON struct {
	Name    string   `json:"name"`
	Columns []string `json:"columns"`
	Key     []string `json:"key"`
	Bytes   bool     `json:"bytes,omitempty"`
	Cache   bool     `json:"cache,omitempty"`
	Records int      `json:"records"`
}

func listTables(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	tables, err := c.Tables(r.Context())
	if err != nil {
		return err
	}
	body := tablesJSON{Tables: make([]tableJSON, len(tables))}
	for i, t := range tables {
		body.Tables[i] = tableJSON{Name: t.Name, Columns: t.Columns, Key: t.Key, Bytes: t.Bytes, Cache: t.Cache, Records: t.Records}
	}
	reply(w, http.StatusOK, body)
	return nil
}

type schemaJSON struct {
	Columns []string `json:"columns"`
	Key     []string `json:"key"`
	Bytes   bool     `json:"bytes,omitempty"`
	Cache   bool     `json:"cache,omitempty"`
}

// readObject reads a body of JSON that may have no other keys than the example shows.
func readObject[Body schemaJSON | alterationJSON](w http.ResponseWriter, r *http.Request, example string) (body Body, _ error) {
	if _, err := parameters(r); err != nil {
		return body, err
	}
	data, err := readText(w, r)
	if err != nil {
		return body, err
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	if decoder.DisallowUnknownFields(); !json.Valid(data) || decoder.Decode(&body) != nil {
		return body, protocol.Failf(protocol.BadRequest, "the body must be like %s", example)
	}
	return body, nil
}

func createTable(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	schema, err := readObject[schemaJSON](w, r, `{"columns": ["town", "people"], "key": ["town"]}, or {"bytes": true, "cache": true}`)
	if err != nil {
		return err
	}
	table := c.Table(r.PathValue("name"))
	made, err := table.Create(r.Context(), client.Schema(schema))
	if err != nil {
		return err
	}
	stands, err := table.Schema(r.Context())
	if err != nil {
		return err
	}
	code := http.StatusOK
	if made {
		code = http.StatusCreated
	}
	reply(w, code, schemaJSON(stands))
	return nil
}

type alterationJSON struct {
	Cache      *bool    `json:"cache"`
	AddColumns []string `json:"add_columns"`
}

func alterTable(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	change, err := readObject[alterationJSON](w, r, `{"add_columns": ["area"]}, or {"cache": true}`)
	if err != nil {
		return err
	}
	schema, err := c.Table(r.PathValue("name")).Alter(r.Context(), client.Alteration(change))
	if err == nil {
		reply(w, http.StatusOK, schemaJSON(schema))
	}
	return err
}

func dropTable(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	_, err := parameters(r)
	if err == nil {
		err = c.Table(r.PathValue("name")).Drop(r.Context())
	}
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// loadOptions are those of dhtctl load, under the same names, and the file's name.
var loadOptions = []string{
	"key", "encoding", "delimiter", "quotes", "on-duplicate", "raw", "skip", "footer", "sheet", "no-header", "columns", "row-numbers", "ttl", "replace", "name",
}

// loadOf reads a load's options from the query string, where only key may be repeated.
func loadOf(r *http.Request) (load command.Load, fileName string, _ error) {
	params, err := repeatable(r, "key", loadOptions...)
	if err != nil {
		return load, "", err
	}
	fileName = cmp.Or(params.Get("name"), "the body")
	params.Del("name")
	if err := cli.ParseWords(&load, append(flagsOf(params), "-")); err != nil {
		return load, "", protocol.Failf(protocol.BadRequest, "%s", strings.TrimPrefix(err.Error(), "--"))
	}
	return load, fileName, nil
}

func flagsOf(params url.Values) (words []string) {
	for _, name := range slices.Sorted(maps.Keys(params)) {
		for _, value := range params[name] {
			words = append(words, "--"+name+"="+value)
		}
	}
	return words
}

// loadTable is dhtctl load with the body as its file: all of it is checked before
// the first record is written.
func loadTable(c *client.Client, w http.ResponseWriter, r *http.Request) error {
	load, fileName, err := loadOf(r)
	if err != nil {
		return err
	}
	if strings.HasPrefix(strings.ToLower(r.Header.Get("Content-Type")), "multipart/") {
		return protocol.Failf(protocol.BadRequest, "the body is a form; send the file itself, as with curl --data-binary @FILE")
	}
	control := http.NewResponseController(w)
	body := &upload{body: http.MaxBytesReader(w, r.Body, protocol.MaxFileBytes), left: r.ContentLength, control: control}
	notes := []string{}
	result := load.Do(r.Context(), command.Env{
		Client: c, Table: r.PathValue("name"), Stdin: body, StdinName: fileName,
		Notef: func(format string, args ...any) {
			notes = append(notes, strings.TrimPrefix(fmt.Sprintf(format, args...), "note: "))
		},
	})
	_ = control.SetWriteDeadline(time.Now().Add(stallTimeout)) // if this fails, so does the reply
	if result.Err != nil {
		failure := report.Advised(result.Err)
		return protocol.Failf(failure.Reason, "%s", strings.Replace(failure.Message, "standard input", "the body", 1))
	}
	w.Header().Set("Content-Type", "application/json")
	_, _ = w.Write(append(result.Fields, report.Field{Key: "notes", Value: notes}).Line()) // it fails only if the visitor has gone
	return nil
}
