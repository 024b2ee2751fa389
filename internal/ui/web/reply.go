package web

import (
	"cmp"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// The reasons that only HTTP has.
const (
	badToken  protocol.Reason = "BAD_TOKEN"
	forbidden protocol.Reason = "FORBIDDEN"
	// noRoute keeps NOT_FOUND for things that are not in the DHT.
	noRoute   protocol.Reason = "NO_ROUTE"
	badMethod protocol.Reason = "BAD_METHOD"
	noLength  protocol.Reason = "NO_LENGTH"
)

// statusCodes leaves out the reasons that are 503.
var statusCodes = map[protocol.Reason]int{
	protocol.BadRequest:    http.StatusBadRequest,
	protocol.BadData:       http.StatusBadRequest,
	badToken:               http.StatusUnauthorized,
	forbidden:              http.StatusForbidden,
	protocol.NotFound:      http.StatusNotFound,
	protocol.NotRegistered: http.StatusNotFound,
	noRoute:                http.StatusNotFound,
	badMethod:              http.StatusMethodNotAllowed,
	protocol.NotFree:       http.StatusConflict,
	protocol.NotMember:     http.StatusConflict,
	protocol.TooFewPeers:   http.StatusConflict,
	protocol.Unmet:         http.StatusPreconditionFailed,
	noLength:               http.StatusLengthRequired,
	protocol.TooLarge:      http.StatusRequestEntityTooLarge,
	protocol.Timeout:       http.StatusGatewayTimeout,
	protocol.Full:          http.StatusInsufficientStorage,
}

// handler answers a request, or returns an error before it has written anything.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h(w, r); err != nil {
		fail(w, err)
	}
}

type failureJSON struct {
	Reason  protocol.Reason `json:"reason"`
	Message string          `json:"message"`
}

func failureOf(err error) *failureJSON {
	failure := report.Advised(err)
	return &failureJSON{Reason: failure.Reason, Message: failure.Message}
}

func fail(w http.ResponseWriter, err error) {
	failure := failureOf(err)
	code := cmp.Or(statusCodes[failure.Reason], http.StatusServiceUnavailable)
	if code == http.StatusServiceUnavailable {
		w.Header().Set("Retry-After", "1")
	}
	reply(w, code, failure)
}

func reply[Body any](w http.ResponseWriter, code int, body Body) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // it fails only if the visitor has gone
}

// parameters refuses a misspelt or repeated name, which could otherwise send a
// write to the wrong table.
func parameters(r *http.Request, known ...string) (url.Values, error) {
	return repeatable(r, "", known...)
}

// repeatable is parameters with one name that may be given several times.
func repeatable(r *http.Request, list string, known ...string) (url.Values, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, protocol.Failf(protocol.BadRequest, "cannot read the query string (%v); percent-encode each value", err)
	}
	for name, given := range values {
		if !slices.Contains(known, name) {
			return nil, protocol.Failf(protocol.BadRequest, "there is no parameter %.80q here; this route takes %s",
				name, cmp.Or(strings.Join(known, ", "), "none"))
		}
		if len(given) > 1 && name != list {
			return nil, protocol.Failf(protocol.BadRequest, "the parameter %s is given %d times; give it once", name, len(given))
		}
	}
	return values, nil
}

// readText reads a body of JSON. It refuses the invalid bytes that package json
// would silently turn into other text.
func readText(w http.ResponseWriter, r *http.Request) ([]byte, error) {
	data, err := readBody(w, r, maxRecordBody)
	if err == nil && !utf8.Valid(data) {
		err = protocol.Failf(protocol.BadRequest, "the body is not UTF-8; keep binary data as a file, or in a table of bytes")
	}
	return data, err
}

func readBody(w http.ResponseWriter, r *http.Request, limit int64) ([]byte, error) {
	data, err := io.ReadAll(http.MaxBytesReader(w, r.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, protocol.Failf(protocol.TooLarge, "a record has at most %s; keep this as a file instead", text.Size(protocol.MaxRecordBytes))
	}
	if err != nil {
		return nil, protocol.Failf(protocol.BadRequest, "the body did not arrive whole (%v); send it again", cause(err))
	}
	return data, nil
}
