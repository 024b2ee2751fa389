package demo

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"unicode"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	keyColumn = "Long Name"
	// backups is the default of setup-dht.
	backups = 2
	// sampleSize covers the built-in table, and keeps the tour short with a large one.
	sampleSize = 300
)

// answer is a peer's result, as --json prints it.
type answer struct {
	Status, Command, Message string
	Reason                   protocol.Reason

	Key    string
	Record map[string]string
	Owner  ring.Name
	Pos    json.Number
	Path   []ring.Name

	State protocol.State
	placement
}

// placement is what status says of a member.
type placement struct {
	ID, N            int
	Left, Right      ring.Name
	Records, Backups int
}

// line is the result line that the peer prints without --json.
func (a answer) line() string {
	if a.Reason != "" {
		return fmt.Sprintf("%s %s: %s: %s", a.Status, a.Command, a.Reason, a.Message)
	}
	return fmt.Sprintf("%s %s: %s", a.Status, a.Command, a.Message)
}

func wrong(format string, args ...any) error {
	return fmt.Errorf("%w: %s", ErrWrongAnswer, fmt.Sprintf(format, args...))
}

// expectation is the DHT as it should be, worked out from the commands typed so far.
type expectation struct {
	view    ring.View
	columns []string
	// keys are all of the table's, and sample those that the tour may ask for. Both are in the table's order.
	keys, sample []string
	// records has the records of the sample.
	records map[string]map[string]string
}

func newExpectation(overlay ring.Overlay, table *dataset.Table) (_ *expectation, err error) {
	if table == nil {
		if table, err = dataset.Check(dataset.Builtin(), dataset.Options{Keys: []string{keyColumn}}); err != nil {
			return nil, err
		}
	}
	rows, err := table.Open()
	if err != nil {
		return nil, err
	}
	e := &expectation{view: ring.View{Overlay: overlay}, columns: table.Columns, records: map[string]map[string]string{}}
	for range table.Records {
		key, cells, err := rows.Next()
		if err != nil {
			return nil, err
		}
		e.keys = append(e.keys, string(key))
		// A key with a line break cannot be typed, and one with "--" may be taken for an option.
		if len(e.sample) == sampleSize || bytes.ContainsFunc(key, unicode.IsControl) || bytes.Contains(key, []byte("--")) {
			continue
		}
		record := map[string]string{}
		for i, cell := range cells {
			record[table.Columns[i]] = string(cell)
		}
		e.sample, e.records[string(key)] = append(e.sample, string(key)), record
	}
	if err := rows.Close(); err != nil || len(e.sample) > 0 {
		return e, err
	}
	return nil, protocol.Failf(protocol.BadData, "the file has no record whose key can be typed in a query; give another --data")
}

// present returns the key if the table has it, and otherwise one from this part of the sample, 0 to 1.
func (e *expectation) present(key string, part float64) string {
	if e.records[key] != nil {
		return key
	}
	return e.sample[int(part*float64(len(e.sample)-1))]
}

// absent returns a key that the table does not have.
func (e *expectation) absent() string {
	key := "Atlantis"
	for slices.Contains(e.keys, key) {
		key = "New " + key
	}
	return key
}

func (e *expectation) name(id ring.ID) ring.Name { return e.view.Members[id].Name }

// remove takes a member out. After a leave its right neighbour leads.
func (e *expectation) remove(name ring.Name, leaves bool) {
	if id, _ := e.view.Named(name); leaves {
		e.view.Lead(id)
	}
	e.view.Members = slices.DeleteFunc(e.view.Members, func(m ring.Member) bool { return m.Name == name })
}

// locate returns a key's pos and owner. The specification's rules are spelt out
// here and in path, so that the peers are not checked against their own code.
func (e *expectation) locate(key string) (ring.Place, ring.ID) {
	if e.view.Overlay == ring.Chord {
		place := ring.Chord.Place([]byte(key))
		return place, e.view.Owner(place)
	}
	sum := 0
	for _, r := range key {
		sum += int(r)
	}
	pos := sum % 353
	return ring.Place(pos), ring.ID(pos % e.view.Size())
}

// path returns the members that a query visits, from the entry peer to the owner.
func (e *expectation) path(entry ring.ID, key string) []ring.Name {
	place, owner := e.locate(key)
	path := []ring.Name{e.name(entry)}
	for at := entry; at != owner; path = append(path, e.name(at)) {
		if e.view.Overlay == ring.Chord {
			at = e.view.NextHop(at, place)
		} else {
			at = e.view.Step(at, 1)
		}
	}
	return path
}

func (e *expectation) ownedBy(id ring.ID) (keys []string) {
	for _, key := range e.keys {
		if _, owner := e.locate(key); owner == id {
			keys = append(keys, key)
		}
	}
	return keys
}

// checkMember checks a member's status.
func (e *expectation) checkMember(id ring.ID, got answer) error {
	want := placement{
		ID: int(id), N: e.view.Size(), Records: len(e.ownedBy(id)),
		Left: e.name(e.view.Step(id, -1)), Right: e.name(e.view.Step(id, 1)),
	}
	for k := 1; k <= min(backups, e.view.Size()-1); k++ {
		want.Backups += len(e.ownedBy(e.view.Step(id, -k)))
	}
	state := protocol.InDHT
	if id == 0 {
		state = protocol.Leader
	}
	if got.placement != want || got.State != state {
		return wrong("%s is %s with %+v, and should be %s with %+v", e.name(id), got.State, got.placement, state, want)
	}
	return nil
}

// checkQuery checks the answer to a query, for a key that exists or not.
func (e *expectation) checkQuery(key string, got answer) error {
	record, exists := e.records[key]
	switch {
	case !exists && got.Reason == protocol.NotFound:
		return nil
	case !exists:
		return wrong("%q should be NOT_FOUND, but got: %s", key, got.line())
	case got.Status != success:
		return wrong("%q should be found, but got: %s", key, got.line())
	case got.Key != key || !maps.Equal(got.Record, record):
		return wrong("%q should be %q, but got %q: %q", key, record, got.Key, got.Record)
	}
	pos, owner := e.locate(key)
	if got.Pos.String() != fmt.Sprint(uint64(pos)) || got.Owner != e.name(owner) {
		return wrong("%q should be at %s (pos %d), not at %s (pos %s)", key, e.name(owner), pos, got.Owner, got.Pos)
	}
	if len(got.Path) > 0 {
		if entry, member := e.view.Named(got.Path[0]); member && slices.Equal(got.Path, e.path(entry, key)) {
			return nil
		}
	}
	return wrong("%q went by way of %s, which is not the %s overlay's way to %s", key, got.Path, e.view.Overlay, got.Owner)
}
