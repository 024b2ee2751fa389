package lab

import (
	"math/rand/v2"
	"strconv"

	"github.com/ringdht/ringdht/internal/sim"
)

// KeyKind is what keys look like. It matters to Ring, which hashes a key by
// adding up its characters.
type KeyKind string

// The kinds of key.
const (
	// Words are 6 to 20 random small letters.
	Words KeyKind = "words"
	// Numbers are 1, 2, 3 and so on.
	Numbers KeyKind = "numbers"
)

// keySet is the records that a DHT has been given. No two have the same value,
// so an answer for the wrong key cannot pass.
type keySet struct {
	kind  KeyKind
	rows  []sim.Row
	index map[string]int
}

// add makes count new records, and returns them.
func (s *keySet) add(count int, random *rand.Rand) []sim.Row {
	if s.index == nil {
		s.index = make(map[string]int, count)
	}
	first := len(s.rows)
	for len(s.rows) < first+count {
		number := strconv.Itoa(len(s.rows) + 1)
		key := number
		if s.kind == Words {
			key = word(random)
		}
		if _, taken := s.index[key]; !taken {
			s.index[key] = len(s.rows)
			s.rows = append(s.rows, sim.Row{Key: key, Value: number})
		}
	}
	return s.rows[first:]
}

func word(random *rand.Rand) string {
	letters := make([]byte, 6+random.IntN(15))
	for i := range letters {
		letters[i] = byte('a' + random.IntN(26))
	}
	return string(letters)
}
