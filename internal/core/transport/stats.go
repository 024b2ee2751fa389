package transport

// Drop is why a datagram or a message was not acted on.
type Drop int

// The causes of a drop.
const (
	DropMalformed Drop = iota
	DropForeign
	DropVersion
	DropSecret
	DropReplay
	DropPort
	DropOverload
	// DropStranger is a ring message from outside the DHT.
	DropStranger
	dropCauses
)

func (d Drop) String() string {
	return [...]string{"malformed", "foreign", "version", "secret", "duplicate", "port", "overload", "stranger"}[d]
}

// Stats counts what an endpoint has done.
type Stats struct {
	Sent, Received  uint64
	Retransmissions uint64
	// Dropped is indexed by Drop.
	Dropped [dropCauses]uint64
	// SendErrors is indexed by SendFault.
	SendErrors [sendFaults]uint64
	// Requests counts the requests received, indexed by protocol.Kind.
	Requests [1 << 8]uint64
}

// TotalDropped adds up the drops of every cause.
func (s *Stats) TotalDropped() (total uint64) {
	for _, n := range s.Dropped {
		total += n
	}
	return total
}
