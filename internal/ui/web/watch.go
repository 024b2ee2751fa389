package web

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"strconv"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// defaultWait is below the time for which proxies usually keep a silent request.
	defaultWait = "25s"
	maxWait     = 10 * time.Minute
)

// watchRecord is a long poll. It answers as getRecord does once the key's version is
// not the one given, and with 304 if the wait ends first.
func watchRecord(k keyed) error {
	seen, err := strconv.ParseUint(k.params.Get("version"), 10, 64)
	if err != nil {
		return protocol.Failf(protocol.BadRequest, "give the version that you have seen, as in version=123, or version=0 for no record")
	}
	wait, err := time.ParseDuration(cmp.Or(k.params.Get("wait"), defaultWait))
	if err != nil || wait <= 0 || wait > maxWait {
		return protocol.Failf(protocol.BadRequest, "wait is a positive time with a unit, of at most %s, not %.40q", maxWait, k.params.Get("wait"))
	}
	ctx, cancel := context.WithTimeout(k.Context(), wait)
	defer cancel()
	record, err := k.table.WaitForChange(ctx, k.key, client.Version(seen))
	if err != nil && ctx.Err() != nil { // only the owner can say that nothing has changed
		record, err = k.table.Get(k.Context(), k.key)
		if (err == nil || errors.Is(err, client.ErrNotFound)) && record.Version == client.Version(seen) {
			k.w.WriteHeader(http.StatusNotModified)
			return nil
		}
	}
	if err == nil && record.Values == nil {
		err = protocol.Failf(protocol.NotFound, "there is no record for %q", record.Key)
	}
	setTag(k.w, record.Version)
	return conclude(k.w, answerOf(record), err)
}
