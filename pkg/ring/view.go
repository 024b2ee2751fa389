package ring

import (
	"errors"
	"net/netip"
	"slices"
	"sort"
	"strings"
)

// Name is a peer's registered name.
type Name string

// DHTID tells one DHT from every other, earlier ones included. Zero means none.
type DHTID uint64

// Epoch numbers a view. A change that is undone uses up its epoch, so an epoch
// never stands for two different views.
type Epoch uint64

// Life identifies a peer's store. A peer that restarts empty has a new one, so
// it is never mistaken for the member that had its name.
type Life uint64

// ID is a member's index in ring order. The leader has id 0.
type ID int

// TableID identifies a table within a DHT, and is never reused.
type TableID uint32

// Level numbers the sets of features that releases have, each including the one before.
type Level uint32

// Member is one peer of a view.
type Member struct {
	_    struct{} `cbor:",toarray"`
	Name Name
	Addr netip.AddrPort
	Life Life
	// Point is the member's identifier on Chord, and zero on Ring.
	Point Place
}

// Table describes the records of one table.
type Table struct {
	ID      TableID  `cbor:"id"`
	Name    string   `cbor:"name"`
	Columns []string `cbor:"columns"`
	// Key indexes the columns whose values, joined by "/", make the key.
	Key []int `cbor:"key"`
	// Bytes makes a table of a key and a value that are any bytes, kept exactly.
	Bytes bool `cbor:"bytes,omitempty"`
	// Cache lets peers delete the table's least used records when they run out of room.
	Cache bool `cbor:"cache,omitempty"`
	// Aliases has one more id for each column that was added, which stands for the table
	// with the columns up to that one. A record has no cells for columns added after it was put.
	Aliases []TableID `cbor:"aliases,omitempty"`
	// Replaces marks a staged table. It is the name that the table takes once it is loaded.
	Replaces string `cbor:"replaces,omitempty"`
	// Replaced marks a table whose name another has taken. It serves only the scans that had begun.
	Replaced bool `cbor:"replaced,omitempty"`
	// Since is the VersionEpoch in which a staged table took its name. Its older records
	// show the lowest version of that epoch, so that no key's version falls.
	Since Epoch `cbor:"since,omitempty"`
}

// Loss is a span whose holders all died. Its keys are unavailable until one of
// the holders returns or the loss is accepted.
type Loss struct {
	Span Span `cbor:"span"`
	// Epoch is the last view in which the span was held.
	Epoch Epoch `cbor:"epoch"`
	// Holders had the span in that view, its owner first.
	Holders []Member `cbor:"holders"`
}

// Cutoff says from which batch of writes a span went on, when its only copies had restarted
// from disk. A holder that returns with later writes keeps its copy aside.
type Cutoff struct {
	_ struct{} `cbor:",toarray"`
	// Epoch is the view that ended so, and Span the span's index in it.
	Epoch Epoch
	Span  int
	Seq   uint64
}

// View is the shape of a DHT during one epoch. Only the registry makes views,
// and nobody changes one that has been sent.
type View struct {
	DHT     DHTID   `cbor:"dht"`
	Epoch   Epoch   `cbor:"epoch"`
	Overlay Overlay `cbor:"overlay"`
	Backups int     `cbor:"backups"`
	// Members are in ring order, starting with the leader.
	Members []Member `cbor:"members"`
	Tables  []Table  `cbor:"tables"`
	// LastTable is the highest table id handed out so far.
	LastTable TableID `cbor:"last_table"`
	Lost      []Loss  `cbor:"lost,omitempty"`
	// GivenUp are the latest losses that were accepted. A holder that returns with
	// one keeps it aside.
	GivenUp []Loss `cbor:"given_up,omitempty"`
	// Cutoffs are the latest that the DHT has had.
	Cutoffs []Cutoff `cbor:"cutoffs,omitempty"`
	// Spans, on Chord, say who holds what where that does not follow from ring order:
	// then they list every span. Read them through Placement.
	Spans []Placement `cbor:"spans,omitempty"`
	// Away is a member that has stepped down for a restart, and is waited for.
	Away *Member `cbor:"away,omitempty"`
	// Level is the features in use, which every member has.
	Level Level `cbor:"level,omitempty"`
	// VersionLag is how far VersionEpoch is behind Epoch.
	VersionLag Epoch `cbor:"version_lag,omitempty"`
}

// VersionEpoch is the epoch in the versions that this view gives out. A version has room for
// only 2²⁴ of those, so a change that leaves every primary as it is does not take a new one.
func (v *View) VersionEpoch() Epoch { return v.Epoch - v.VersionLag }

// Validate rejects a view that the other methods could not work on.
func (v *View) Validate() error {
	switch {
	case v == nil || v.DHT == 0 || v.Epoch == 0 || !v.Overlay.Valid() || v.Backups < 0:
		return errors.New("the view has no DHT, epoch or overlay")
	case len(v.Members) == 0 || len(v.Members) > v.Overlay.MaxMembers():
		return errors.New("the view has no members, or too many")
	}
	for _, t := range v.Tables {
		if err := t.Validate(); err != nil {
			return err
		}
	}
	for _, loss := range v.Lost {
		if len(loss.Holders) == 0 {
			return errors.New("a lost span has no holders")
		}
	}
	return v.validateSpans()
}

// Validate rejects a table whose key is not among its columns.
func (t Table) Validate() error {
	if len(t.Key) == 0 {
		return errors.New("the table has no key column")
	}
	if t.Bytes && (len(t.Columns) != 2 || !slices.Equal(t.Key, []int{0})) {
		return errors.New("a byte table has a key and a value, and no other column")
	}
	for _, k := range t.Key {
		if k < 0 || k >= len(t.Columns)-len(t.Aliases) {
			return errors.New("the table's key is not one of its columns")
		}
	}
	return nil
}

// IsKey reports whether the column with this index is part of the key.
func (t Table) IsKey(column int) bool { return slices.Contains(t.Key, column) }

// Hidden reports whether the table is one of those that hold files. Their names
// start with a dot, as do those of staged and replaced tables, and their values are not cells.
func (t Table) Hidden() bool {
	return strings.HasPrefix(t.Name, ".") && t.Replaces == "" && !t.Replaced
}

// Size is n, the number of members.
func (v *View) Size() int { return len(v.Members) }

// Find returns the id of the member with this life. A nil view has no members.
func (v *View) Find(life Life) (ID, bool) {
	if v == nil {
		return -1, false
	}
	i := slices.IndexFunc(v.Members, func(m Member) bool { return m.Life == life })
	return ID(i), i >= 0
}

// Named returns the id of the member with this name.
func (v *View) Named(name Name) (ID, bool) {
	i := slices.IndexFunc(v.Members, func(m Member) bool { return m.Name == name })
	return ID(i), i >= 0
}

// Table returns the table with this name, or nil.
func (v *View) Table(name string) *Table {
	for i := range v.Tables {
		if v.Tables[i].Name == name {
			return &v.Tables[i]
		}
	}
	return nil
}

// TableByID returns the table with this id, or nil.
func (v *View) TableByID(id TableID) *Table {
	// Tables are in order of id, but for those that have replaced another.
	if i := sort.Search(len(v.Tables), func(i int) bool { return v.Tables[i].ID >= id }); i < len(v.Tables) && v.Tables[i].ID == id {
		return &v.Tables[i]
	}
	for i := range v.Tables {
		if v.Tables[i].ID == id {
			return &v.Tables[i]
		}
	}
	return nil
}

// HasTable reports whether the table exists in this view.
func (v *View) HasTable(id TableID) bool { return v.TableByID(id) != nil }

// LossAt returns the loss that makes a place unavailable, or nil.
func (v *View) LossAt(p Place) *Loss {
	for i := range v.Lost {
		if v.Lost[i].Span.Contains(p) {
			return &v.Lost[i]
		}
	}
	return nil
}

// Clone returns a view whose lists can be changed without touching v.
func (v *View) Clone() *View {
	c := *v
	c.Members, c.Tables, c.Lost = slices.Clone(v.Members), slices.Clone(v.Tables), slices.Clone(v.Lost)
	c.GivenUp, c.Spans, c.Cutoffs = slices.Clone(v.GivenUp), slices.Clone(v.Spans), slices.Clone(v.Cutoffs)
	return &c
}
