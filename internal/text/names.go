package text

import (
	"strings"

	"github.com/ringdht/ringdht/pkg/ring"
)

var names = strings.Fields(`alice bob carol dave erin frank grace heidi ivan judy ken lena mike
	nina oscar peggy quinn rita sam trent uma victor wendy xena yuri zoe`)

// NthName gives each number a peer name of its own: alice, bob, carol, and after
// zoe the same again with capital letters added.
func NthName(i int) ring.Name {
	name := names[i%len(names)]
	for round := i / len(names); round > 0; round /= 26 {
		name += string(rune('A' + round%26))
	}
	return ring.Name(name)
}
