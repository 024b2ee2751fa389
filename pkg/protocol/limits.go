// Package protocol defines what ringdht's programs say to each other: message
// kinds and bodies, their CBOR encoding, the reasons for failure, and the limits.
// It keeps no state and does no I/O. docs/wire.md describes the same in prose.
package protocol

import (
	"fmt"
	"time"
)

// Limits that users can meet. docs/limits.md mirrors them.
const (
	// MaxNameLength is the specification's bound on a peer's name, in letters.
	MaxNameLength = 15
	// MaxKeyBytes lets a lookup fit in one datagram.
	MaxKeyBytes = 1 << 10
	// MaxRecordBytes bounds the sum of a record's cells. Larger things are files.
	MaxRecordBytes = 1 << 20
	// MaxTTL bounds a time to live, a little below the longest time.Duration.
	MaxTTL = 290 * 365 * 24 * time.Hour
	// MaxColumns bounds a table's width.
	MaxColumns = 4096
	// MaxFileBytes bounds a stored file.
	MaxFileBytes = 4 << 30
	// MaxUsers bounds the registry's list of peers.
	MaxUsers = 10_000
	// MaxBackups bounds the holders that every write has to wait for.
	MaxBackups = 8
	// MaxTables bounds the list that every view carries.
	MaxTables = 1024
	// MaxTableNameBytes bounds a table's name.
	MaxTableNameBytes = 128
	// MaxCatalogBytes bounds all table and column names together, so that the
	// registry's state fits in one etcd value.
	MaxCatalogBytes = 384 << 10
	// MaxTxnKeys bounds the keys of a transaction, and MaxTxnKeyBytes their size together,
	// so that its decision can list them.
	MaxTxnKeys     = 4096
	MaxTxnKeyBytes = 1000 << 10
	// MaxTxnBytes bounds the records that a transaction writes, and also those that it reads.
	MaxTxnBytes = 20 << 20
	// MaxGroup is the last group whose port range ends below 65536.
	MaxGroup = 128
)

// Limits of the encoding.
const (
	// MaxValueBytes bounds an encoded record: its cells and a head for each.
	MaxValueBytes = MaxRecordBytes + 5*(MaxColumns+1)
	// MaxMessageBytes bounds one message. It holds a full batch followed by the
	// largest record, or two of the largest views.
	MaxMessageBytes = 4 << 20
	// BatchBytes is the size at which a batch of records is sent on its way.
	BatchBytes = 128 << 10
	// maxWriteBytes bounds the entries of one write.
	maxWriteBytes = MaxMessageBytes / 2
)

// KeyTooLarge is the refusal of a key of this size.
func KeyTooLarge(size int) *Failure {
	return Failf(TooLarge, "the key has %d bytes, and the limit is %d", size, MaxKeyBytes)
}

// RecordTooLarge is the refusal of a record whose cells have this size.
func RecordTooLarge(key string, size int) *Failure {
	return Failf(TooLarge, "the record for %q has %d bytes, and the limit is %d; keep it as a file instead", key, size, MaxRecordBytes)
}

// TxnTooLarge is the refusal of a transaction that reads or writes too much.
func TxnTooLarge(does string) *Failure {
	return Failf(TooLarge, "the transaction %s more than %d MiB; split it", does, MaxTxnBytes>>20)
}

// Related limits are checked against each other when the package compiles.
const (
	_ = uint(MaxMessageBytes - 2*(BatchBytes+MaxValueBytes+MaxKeyBytes))
	_ = uint(MaxValueBytes - MaxTxnKeyBytes - 9*MaxTxnKeys)
)

// Group is a group of the specification's §2. Zero means that any port will do.
type Group int

// Validate rejects a group that has no port range.
func (g Group) Validate() error {
	if g < 0 || g > MaxGroup {
		return Failf(BadRequest, "the group must be 1 to %d, not %d", MaxGroup, int(g))
	}
	return nil
}

// Ports returns the first and last port that the group may use.
func (g Group) Ports() (first, last uint16) {
	if g == 0 {
		return 0, 65535
	}
	first = uint16(1000 + 500*int(g))
	return first, first + 499
}

// Allows reports whether the group may use a port.
func (g Group) Allows(port uint16) bool {
	first, last := g.Ports()
	return first <= port && port <= last
}

// Check returns a failure that names the range, if the group may not use a port.
func (g Group) Check(port uint16) error {
	if g.Allows(port) {
		return nil
	}
	return Failf(BadRequest, "port %d is outside %s", port, g)
}

func (g Group) String() string {
	first, last := g.Ports()
	return fmt.Sprintf("group %d's range, %d-%d", int(g), first, last)
}
