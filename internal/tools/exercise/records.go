package exercise

import (
	"bytes"
	"encoding/csv"
	"fmt"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/ring"
)

// record is the nine fields of a made-up country.
type record []string

// keyField is the index of the Long Name.
const keyField = 3

var header = record{
	"Country Code", "Short Name", "Table Name", "Long Name", "2-Alpha Code", "Currency Unit", "Region", "WB-2 Code",
	"Latest Population Census",
}

func (r record) key() string { return r[keyField] }
func (r record) sum() int    { return int(ring.Sum([]byte(r.key()))) }
func (r record) pos() int    { return r.sum() % ring.Positions }

// placement works the hash out for a failure's explanation.
func (r record) placement(n int) string {
	return fmt.Sprintf("%q sums to %d, which mod %d is pos %d, and pos %d mod %d is id %d",
		r.key(), r.sum(), ring.Positions, r.pos(), r.pos(), n, r.pos()%n)
}

// word makes up a word of so many letters that the trial has not used yet.
func (t *trial) word(letters int) string {
	for {
		word := make([]byte, letters)
		for i := range word {
			choice := [...]string{"bdfgklmnprstvz", "aeiou"}[i%2]
			word[i] = choice[t.random.IntN(len(choice))]
		}
		if !t.words[string(word)] {
			t.words[string(word)] = true
			return string(word)
		}
	}
}

func (t *trial) properNoun() string {
	word := t.word(5 + t.random.IntN(4))
	return strings.ToUpper(word[:1]) + word[1:]
}

func (t *trial) anyRecord() record {
	forms := []string{"%s", "Republic of %s", "Kingdom of %s", "People's Republic of %s", "%s Islands", "Federated States of %s"}
	name := t.properNoun()
	code := strings.ToUpper(name)
	return record{
		code[:3], name, name + ", The", fmt.Sprintf(forms[t.random.IntN(len(forms))], name), code[:2],
		t.properNoun() + " dollar", "Upper " + t.properNoun(), "", fmt.Sprint(1990 + t.random.IntN(35)),
	}
}

// recordFor makes up a record that belongs to id in a ring of n. A program that
// leaves out the first modulus would give it to someone else. Some keys have a comma or an accent.
func (t *trial) recordFor(id, n int) record {
	for {
		r := t.anyRecord()
		// Such keys are never typed or printed, where a console's encoding could spoil them.
		r[keyField] = fmt.Sprintf([...]string{"%s", "São Tomé and %s", "%s, Sint Eustatius and Saba"}[t.random.IntN(3)], r.key())
		if r.pos()%n == id && (n == 1 || r.sum()%n != id) {
			return r
		}
	}
}

// collidingWith makes up a record with another key at the same position.
func (t *trial) collidingWith(other record) record {
	for {
		if r := t.anyRecord(); r.pos() == other.pos() {
			return r
		}
	}
}

// table makes up a data file with records for every id of a ring of n. The first and
// the last record are not the leader's, so it shows if one of them is skipped.
func (t *trial) table(n int) (records []record) {
	for i := range 3 * n {
		records = append(records, t.recordFor((i+1)%n, n))
	}
	// One of the leader's records must belong to another id in a smaller ring.
	for records[n-1].pos()%(n-1) == 0 {
		records[n-1] = t.recordFor(0, n)
	}
	return append(records, t.collidingWith(records[0]))
}

func encodeCSV(records []record) []byte {
	var b bytes.Buffer
	lines := csv.NewWriter(&b)
	for _, r := range slices.Concat([]record{header}, records) {
		_ = lines.Write(r) // a buffer never fails
	}
	lines.Flush()
	return b.Bytes()
}
