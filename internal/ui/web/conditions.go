package web

import (
	"net/http"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// A record's entity tag is its version, in quotes.

func tagOf(v client.Version) string { return `"` + v.String() + `"` }

func setTag(w http.ResponseWriter, v client.Version) {
	if v != 0 {
		w.Header().Set("ETag", tagOf(v))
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

func (t tags) has(v client.Version) bool {
	return v != 0 && (slices.Contains(t, "*") || slices.Contains(t, tagOf(v)))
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

func (p precondition) matches(v client.Version) bool { return p.match == nil || p.match.has(v) }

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
		if v, err := protocol.ParseVersion(strings.Trim(p.match[0], `"`)); err == nil && p.match.has(v) {
			return client.IfVersion(v), nil
		}
	}
	v, err := current()
	if err == nil && (!p.matches(v) || p.noneMatch.has(v)) {
		err = unmet(v)
	}
	return client.IfVersion(v), err
}
