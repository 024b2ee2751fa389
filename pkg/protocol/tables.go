package protocol

import (
	"slices"
	"strconv"
	"time"

	"github.com/ringdht/ringdht/pkg/ring"
)

// The requests that change a table while it serves. Each needs a view of SecondLevel,
// may be repeated, and is answered with ViewReply.

// AlterTable is the body of alter-table.
type AlterTable struct {
	Name string `cbor:"name"`
	// Cache, unless nil, sets or clears ring.Table.Cache.
	Cache *bool `cbor:"cache,omitempty"`
	// AddColumns go after the last column. One that the table has under this very name is skipped.
	AddColumns []string `cbor:"add_columns,omitempty"`
}

// StageTable is the body of stage-table, which makes a hidden table that is to replace
// another. The loader fills it like any table, and ends with switch-table, or with
// drop-table to give up. Meanwhile it sends renew-table well within every StageLease.
type StageTable struct {
	// CreateTable describes the table as it will be, under the name that it will take.
	CreateTable
	// Load is random, and tells this loader's table from those of others.
	Load LoadID `cbor:"load"`
}

// LoadID names one loader's staged table.
type LoadID uint64

// StageLease is how long the server keeps a staged table that nobody renews.
const StageLease = 10 * time.Second

// Staged is the body of renew-table, whose reply is empty, and of switch-table. Both get
// NOT_FOUND if the table has been dropped.
type Staged struct {
	DHT   ring.DHTID   `cbor:"dht"`
	Table ring.TableID `cbor:"table"`
}

// TableName is the name of the staged table until the switch.
func (id LoadID) TableName() string { return ".staged-" + strconv.FormatUint(uint64(id), 16) }

// viewReply is ViewReply without its methods.
type viewReply ViewReply

// MarshalCBOR shows each table under its latest alias. A client that knows nothing of
// added columns thereby says, in every request, how many columns it expects.
func (r ViewReply) MarshalCBOR() ([]byte, error) {
	r.View = swapAliases(r.View)
	return encoding.Marshal(viewReply(r))
}

// UnmarshalCBOR gives each table its own id back.
func (r *ViewReply) UnmarshalCBOR(data []byte) error {
	err := decoding.Unmarshal(data, (*viewReply)(r))
	r.View = swapAliases(r.View)
	return err
}

// swapAliases returns a view in which each table's id has changed places with its last alias.
func swapAliases(view *ring.View) *ring.View {
	if view == nil || !slices.ContainsFunc(view.Tables, func(t ring.Table) bool { return len(t.Aliases) > 0 }) {
		return view
	}
	view = view.Clone()
	for i := range view.Tables {
		if t, last := &view.Tables[i], len(view.Tables[i].Aliases)-1; last >= 0 {
			t.Aliases = slices.Clone(t.Aliases)
			t.ID, t.Aliases[last] = t.Aliases[last], t.ID
		}
	}
	return view
}
