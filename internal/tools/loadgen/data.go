// Package loadgen puts a checked, bounded load on a key-value store and times it.
// Every store goes through the same code, so that figures can be compared. It
// starts no process, and in a DHT it touches only a table that it made itself.
package loadgen

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
)

// The shape of every record.
const (
	KeyBytes   = 20
	ValueBytes = 100
)

const keyPrefix = "key:"

// ErrWrongAnswer means that a store returned something other than what it was given.
var ErrWrongAnswer = errors.New("wrong answer")

// Data is what one store should hold. Puts change it, so each store needs its own.
//
// Keys and values are windows into two long strings, so the generator allocates
// nothing for a request, and gives the garbage collector nothing to scan.
type Data struct {
	keys, letters string
	numeric       bool
	// shifts moves a value's window by less than ValueBytes, so that no two keys
	// share a window.
	shifts []uint8
}

// NewData makes n records. The same n always gives the same records.
func NewData(n int) *Data {
	keys := make([]byte, 0, n*KeyBytes)
	for i := range n {
		keys = fmt.Appendf(keys, "%s%0*d", keyPrefix, KeyBytes-len(keyPrefix), i)
	}
	letters := make([]byte, (n+1)*ValueBytes)
	_, _ = rand.NewChaCha8([32]byte{}).Read(letters) // never fails
	for i, b := range letters {
		letters[i] = 'a' + b%26
	}
	return &Data{keys: string(keys), letters: string(letters), shifts: make([]uint8, n)}
}

// NewNumberedData is like NewData, with the keys 0, 1, 2 and so on.
func NewNumberedData(n int) *Data {
	d := NewData(n)
	d.keys, d.numeric = "", true
	return d
}

// Len is the number of records.
func (d *Data) Len() int { return len(d.shifts) }

// Key returns the key of record i.
func (d *Data) Key(i int) string {
	if d.numeric {
		return strconv.Itoa(i)
	}
	return d.keys[i*KeyBytes:][:KeyBytes]
}

// Value returns the latest value of record i.
func (d *Data) Value(i int) string {
	return d.letters[i*ValueBytes+int(d.shifts[i]):][:ValueBytes]
}

// Index returns the number of the record with a key that NewData made.
func (d *Data) Index(key string) (int, bool) {
	if len(key) != KeyBytes {
		return 0, false
	}
	i, err := strconv.Atoi(key[len(keyPrefix):])
	return i, err == nil && 0 <= i && i < d.Len()
}

// change gives record i another value, so that a put which did nothing is noticed.
func (d *Data) change(i int) { d.shifts[i] = (d.shifts[i] + 1) % ValueBytes }

func (d *Data) check(i int, got string) error {
	if want := d.Value(i); got != want {
		return fmt.Errorf("%w for %q: got %.120q, want %q", ErrWrongAnswer, d.Key(i), got, want)
	}
	return nil
}
