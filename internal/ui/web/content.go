package web

import (
	"encoding/base64"
	"net/url"
	"slices"
	"strconv"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// contentJSON is a record's key, cells and stamp. JSON cannot hold what is not UTF-8, so
// that is given in base64 as well.
type contentJSON struct {
	Key          string            `json:"key"`
	KeyBase64    string            `json:"key_base64,omitempty"`
	Record       map[string]string `json:"record,omitempty"`
	RecordBase64 map[string]string `json:"record_base64,omitempty"`
	Redis        *report.Redis     `json:"redis,omitempty"`
	// Clipped means that something was cut short, as the parameter clip asks.
	Clipped bool   `json:"clipped,omitempty"`
	Version string `json:"version,omitempty"`
	TTL     int64  `json:"ttl_ms,omitempty"`
}

// clip is the most bytes that are shown of each cell. Zero is no limit.
type clip int

func clipOf(params url.Values) (clip, error) {
	if !params.Has("clip") {
		return 0, nil
	}
	n, err := strconv.Atoi(params.Get("clip"))
	if err != nil || n < 1 {
		return 0, protocol.Failf(protocol.BadRequest, "clip is a number of bytes, 1 or more, not %.80q", params.Get("clip"))
	}
	return clip(n), nil
}

func contentOf(r client.Record) contentJSON { return clippedContent(r, 0) }

func clippedContent(r client.Record, limit clip) contentJSON {
	c := contentJSON{Key: r.Key, Redis: report.RedisIn(r), TTL: r.TTL.Milliseconds()}
	if r.Version != 0 {
		c.Version = r.Version.String()
	}
	binary := func(s string) bool { return !utf8.ValidString(s) }
	if binary(r.Key) {
		c.KeyBase64 = base64.StdEncoding.EncodeToString([]byte(r.Key))
	}
	if slices.ContainsFunc(r.Values, binary) {
		c.RecordBase64 = map[string]string{}
	}
	c.Record = r.Map()
	for column, value := range c.Record {
		if c.Record[column] = c.cut(value, limit); c.RecordBase64 != nil {
			c.RecordBase64[column] = base64.StdEncoding.EncodeToString([]byte(c.Record[column]))
		}
	}
	if c.Redis != nil && c.Clipped {
		c.cutRedis(limit)
	}
	return c
}

// cut ends between two characters.
func (c *contentJSON) cut(text string, limit clip) string {
	end := int(limit)
	if limit == 0 || len(text) <= end {
		return text
	}
	for end > max(0, int(limit)-utf8.UTFMax) && !utf8.RuneStart(text[end]) {
		end--
	}
	c.Clipped = true
	return text[:end]
}

// cutRedis keeps as many members as start within the limit.
func (c *contentJSON) cutRedis(limit clip) {
	v, size := c.Redis, 0
	keep := func(texts []string) bool {
		for i, text := range texts {
			texts[i], size = c.cut(text, limit), size+len(text)+1
		}
		return size < int(limit)
	}
	v.Text = c.cut(v.Text, limit)
	for i, field := range v.Fields {
		if !keep(field) {
			v.Fields = v.Fields[:i+1]
			break
		}
	}
	for i := range v.Items {
		if !keep(v.Items[i : i+1]) {
			v.Items = v.Items[:i+1]
			break
		}
	}
}
