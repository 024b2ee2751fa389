// Package ring says who holds a key and how a message gets there. Everything
// in it is a pure function of a View: it touches no socket, clock or randomness.
package ring

import (
	"strings"
	"unicode/utf8"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/text/unicode/norm"
)

// Positions is the size of the specification's local hash table.
const Positions = 353

// Overlay names a way to place keys and to route between members.
type Overlay string

// The overlays.
const (
	// Ring is the specified overlay: id = pos mod n, always to the right.
	Ring Overlay = "ring"
	// Chord gives a key to the successor of its 64-bit hash, and routes by fingers.
	Chord Overlay = "chord"
)

// Place is where a key falls: its pos on Ring, its 64-bit identifier on Chord.
type Place uint64

// Valid reports whether o is a known overlay.
func (o Overlay) Valid() bool { return o == Ring || o == Chord }

// MaxMembers is the size of the largest DHT on this overlay. On Ring, a member
// beyond the number of positions would own nothing.
func (o Overlay) MaxMembers() int {
	if o == Chord {
		return 4096
	}
	return Positions
}

// Place hashes a normalized key.
func (o Overlay) Place(key []byte) Place {
	if o == Chord {
		return Place(xxhash.Sum64(key))
	}
	return Place(Sum(key) % Positions)
}

// Sum adds up the code points of a normalized key: the first step of the
// specified hash.
func Sum(key []byte) uint64 {
	var sum uint64
	for i := 0; i < len(key); {
		r, size := rune(key[i]), 1
		if r >= utf8.RuneSelf {
			r, size = utf8.DecodeRune(key[i:])
		}
		sum += uint64(r)
		i += size
	}
	return sum
}

// NormalizeKey trims a key and puts it in NFC, so that keys which look the same
// are the same.
func NormalizeKey(key string) string {
	return norm.NFC.String(strings.TrimSpace(key))
}
