package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// A record's entity tag is its version, and a file's its SHA-256, in quotes. The empty tag
// stands for no record or file.

func tagOf(v client.Version) string {
	if v == 0 {
		return ""
	}
	return `"` + v.String() + `"`
}

func fileTag(sha256 string) string {
	if sha256 == "" {
		return ""
	}
	return `"` + sha256 + `"`
}

func setTag(w http.ResponseWriter, v client.Version) {
	if v != 0 {
		w.Header().Set("ETag", tagOf(v))
	}
}

// refuseUnheeded refuses the headers that would change what a request means, where the
// route would ignore them: a resumed upload, for one, would replace a file by its tail.
func refuseUnheeded(path string, h handler) handler {
	hasTags := slices.Contains([]string{"/record", "/record/expire", "/record/incr", "/value", "/files/{name}"}, path)
	unpacks := path == "/tables/{name}/records" // a load knows gzip by its first bytes
	return func(w http.ResponseWriter, r *http.Request) error {
		has := func(header string) bool { return len(r.Header.Values(header)) > 0 }
		writes := r.Method != http.MethodGet && r.Method != http.MethodHead
		coding := strings.ToLower(strings.Join(r.Header.Values("Content-Encoding"), ", "))
		var problem string
		switch {
		case writes && (has("Content-Range") || has("Range")):
			problem = "an upload cannot be resumed or sent in parts; send all of it, without Content-Range or Range"
		case writes && coding != "" && coding != "identity" && (coding != "gzip" || !unpacks):
			problem = fmt.Sprintf("this route does not decode Content-Encoding %.40q; send the body as it is", coding)
		case has("If-Unmodified-Since"):
			problem = "nothing here has a date, so If-Unmodified-Since cannot be checked; records and files take If-Match"
		case !hasTags && (has("If-Match") || writes && has("If-None-Match")):
			problem = "only a record, a value or a file has an ETag, so this route cannot check If-Match or If-None-Match; leave the header out"
		default:
			return h(w, r)
		}
		return protocol.Failf(protocol.BadRequest, "%s", problem)
	}
}

// tags is the value of If-Match or If-None-Match. It is nil if the header is absent.
type tags []string

func tagsIn(r *http.Request, header string) (list tags, _ error) {
	for _, line := range r.Header.Values(header) {
		for tag := range strings.SplitSeq(line, ",") {
			tag = strings.TrimSpace(tag)
			if bare := strings.TrimPrefix(tag, "W/"); tag != "*" && (len(bare) < 2 || bare[0] != '"' || bare[len(bare)-1] != '"') {
				return nil, protocol.Failf(protocol.BadRequest, `%s takes *, or an ETag with its quotes, such as "17"; not %.40q`, header, tag)
			}
			list = append(list, tag)
		}
	}
	return list, nil
}

func (t tags) has(tag string) bool {
	return tag != "" && (slices.Contains(t, "*") || slices.Contains(t, tag))
}

// precondition is a request's If-Match and If-None-Match, as in RFC 9110.
type precondition struct{ match, noneMatch tags }

func preconditionOf(r *http.Request) (p precondition, err error) {
	if p.match, err = tagsIn(r, "If-Match"); err == nil {
		p.noneMatch, err = tagsIn(r, "If-None-Match")
	}
	for i, tag := range p.noneMatch { // only this header compares weakly
		p.noneMatch[i] = strings.TrimPrefix(tag, "W/")
	}
	return p, err
}

func (p precondition) matches(tag string) bool { return p.match == nil || p.match.has(tag) }

// allowsWrite reports whether what has this tag may be changed.
func (p precondition) allowsWrite(tag string) bool { return p.matches(tag) && !p.noneMatch.has(tag) }

// allowsFile is a client.FileCondition.
func (p precondition) allowsFile(sha256 string) bool { return p.allowsWrite(fileTag(sha256)) }

func unmet(v client.Version) error {
	if v == 0 {
		return protocol.Failf(protocol.Unmet, "the condition does not hold, for there is no such record")
	}
	return protocol.Failf(protocol.Unmet, "the condition does not hold for the record's version, %s", v)
}

// condition turns the precondition into one that the key's owner checks as it
// writes. The usual ones need no read first.
func (p precondition) condition(current func() (client.Version, error)) (client.Condition, error) {
	everything := tags{"*"}
	switch {
	case p.match == nil && p.noneMatch == nil:
		return client.Condition{}, nil
	case p.match == nil && slices.Equal(p.noneMatch, everything):
		return client.IfAbsent(), nil
	case p.noneMatch == nil && slices.Equal(p.match, everything):
		return client.IfPresent(), nil
	case p.noneMatch == nil && len(p.match) == 1:
		if v, err := protocol.ParseVersion(strings.Trim(p.match[0], `"`)); err == nil && p.match.has(tagOf(v)) {
			return client.IfVersion(v), nil
		}
	}
	v, err := current()
	if err == nil && !p.allowsWrite(tagOf(v)) {
		err = unmet(v)
	}
	return client.IfVersion(v), err
}
