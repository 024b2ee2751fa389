package requester

import "github.com/ringdht/ringdht/pkg/protocol"

// slotBits is the part of a request id that says where its operation is.
const slotBits = 24

// opTable holds the operations in progress. It finds one with no hashing, and
// visits them in an order that does not depend on chance.
type opTable struct {
	slots []*Op
	free  []int
}

func slotOf(id protocol.RequestID) int { return int(id & (1<<slotBits - 1)) }

func (t *opTable) len() int { return len(t.slots) - len(t.free) }

// add gives op an id, made from one that has not been used.
func (t *opTable) add(op *Op, unique protocol.RequestID) {
	slot := len(t.slots)
	if last := len(t.free) - 1; last >= 0 {
		slot, t.free = t.free[last], t.free[:last]
	} else {
		t.slots = append(t.slots, nil)
	}
	t.slots[slot], op.id = op, unique<<slotBits|protocol.RequestID(slot)
}

func (t *opTable) get(id protocol.RequestID) *Op {
	if slot := slotOf(id); slot < len(t.slots) && t.slots[slot] != nil && t.slots[slot].id == id {
		return t.slots[slot]
	}
	return nil
}

func (t *opTable) remove(op *Op) {
	t.slots[slotOf(op.id)], t.free = nil, append(t.free, slotOf(op.id))
}

// each lets visit add and remove operations.
func (t *opTable) each(visit func(*Op)) {
	for slot := range len(t.slots) {
		if op := t.slots[slot]; op != nil {
			visit(op)
		}
	}
}
