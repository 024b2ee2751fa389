package protocol

// DiskState says which writes a holder's disk can take.
type DiskState uint8

// The states of a disk. Older programs know only the first.
const (
	// DiskUnlimited is that of a holder with no folder, or with a disk of unknown size.
	DiskUnlimited DiskState = iota
	// DiskLimited refuses with FULL what passes the log's limit.
	DiskLimited
	// DiskCompacting will soon raise that limit, so it refuses with BUSY.
	DiskCompacting
	// DiskOnlyDeletes is so full that it keeps what is left for deletes and expiry.
	DiskOnlyDeletes
	// DiskExhausted takes nothing.
	DiskExhausted
)

// DiskReport is what a backup tells its primaries about its disk, beside its room.
type DiskReport struct {
	State DiskState `cbor:"state"`
	// Log is the bytes that its log can take now. Overwriting a record uses them up too.
	Log uint64 `cbor:"log"`
	// Room is the bytes of records that the disk has room for. The room that the backup
	// reports is the lesser of this and what its memory allows.
	Room uint64 `cbor:"room"`
}
