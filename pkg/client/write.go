package client

import (
	"context"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Version tells the states of one key apart. Every put, incr and change of a time
// to live gives the record a higher one than its key has ever had in this DHT, also
// after a delete, a move or a restart, so it can serve as a fencing token. Zero
// stands for no record.
type Version = protocol.Version

// Condition is what a write requires of its key. The owner checks it and writes in
// one step; if it does not hold, nothing changes, and the error is ErrConflict. The
// zero value requires nothing.
type Condition struct {
	expect  protocol.Expectation
	version Version
}

// IfAbsent requires that the key has no record.
func IfAbsent() Condition { return Condition{expect: protocol.ExpectAbsent} }

// IfPresent requires that the key has a record.
func IfPresent() Condition { return Condition{expect: protocol.ExpectPresent} }

// IfVersion requires that the key's record has this version. For zero it is
// IfAbsent, so it takes the Version of any Get, also of one that found nothing.
func IfVersion(v Version) Condition {
	if v == 0 {
		return IfAbsent()
	}
	return Condition{version: v}
}

func (c Condition) unmet(key string, now Version) *protocol.Failure {
	switch {
	case now == 0:
		return protocol.Failf(protocol.Unmet, "there is no record for %q; nothing changed", key)
	case c.version == 0:
		return protocol.Failf(protocol.Unmet, "the record for %q exists, with version %s; nothing changed", key, now)
	}
	return protocol.Failf(protocol.Unmet, "the record for %q has version %s, not %s; nothing changed", key, now, c.version)
}

// PutOptions are what PutWith adds to Put.
type PutOptions struct {
	If Condition
	// TTL is the record's time to live, rounded up to milliseconds; zero is none.
	TTL time.Duration
	// KeepTTL keeps that of the record that is replaced instead.
	KeepTTL bool
}

// Put replaces the record with a key, and returns once every holder has it. The
// new record has no time to live. Columns that are left out are empty, and key
// columns are filled in from the key. A table that does not exist is made, with
// the columns key and value.
func (t Table) Put(ctx context.Context, key string, values map[string]string) (Location, error) {
	r, err := t.do(ctx, Op{Verb: OpPut, Key: key, Values: values})
	return r.Location, err
}

// PutWith is Put with a condition or a time to live, and gives the new version.
func (t Table) PutWith(ctx context.Context, key string, values map[string]string, o PutOptions) (Result, error) {
	return t.do(ctx, Op{Verb: OpPut, Key: key, Values: values, If: o.If, TTL: o.TTL, KeepTTL: o.KeepTTL})
}

// Delete removes the record with a key. It returns ErrNotFound if there was none.
func (t Table) Delete(ctx context.Context, key string) (Location, error) {
	r, err := t.DeleteIf(ctx, key, Condition{})
	return r.Location, err
}

// DeleteIf is Delete with a condition.
func (t Table) DeleteIf(ctx context.Context, key string, c Condition) (Result, error) {
	return t.do(ctx, Op{Verb: OpDelete, Key: key, If: c})
}

// Expire gives a record a time to live, from now. It returns ErrNotFound if there
// is no record. Once the time is up the record is deleted, whether it is read or not.
func (t Table) Expire(ctx context.Context, key string, ttl time.Duration, c Condition) (Result, error) {
	return t.do(ctx, Op{Verb: OpExpire, Key: key, TTL: ttl, If: c})
}

// Persist lifts a record's time to live. It returns ErrNotFound if there is no record.
func (t Table) Persist(ctx context.Context, key string, c Condition) (Result, error) {
	return t.do(ctx, Op{Verb: OpPersist, Key: key, If: c})
}

// Incr adds to the whole number in a column, in one step at the owner and once
// however often it is retried, and keeps the time to live. The column may be ""
// if the table has only one beside its key. A missing record, or an empty cell of
// a text table, counts as 0. Any other text, or a sum beyond 64 bits, gives ErrBadData.
func (t Table) Incr(ctx context.Context, key, column string, by int64) (Result, error) {
	return t.do(ctx, Op{Verb: OpIncr, Key: key, Column: column, By: by})
}
