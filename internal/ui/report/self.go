package report

import (
	"fmt"
	"strconv"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Self is a peer's status.
func Self(s peer.Status) Result {
	r := Done("this peer is not registered; try: register NAME IP PORT").With("name", s.Name)
	if s.Name == "" {
		r = r.With("state", "Unregistered")
	} else {
		r.Summary = fmt.Sprintf("%s is %s", s.Name, s.State)
		r = r.With("state", s.State)
		r.show("address", s.Addr, s.Addr.String())
	}
	if s.View != nil {
		r.Summary += fmt.Sprintf(", with id %d in %s", s.ID, shape(s.View))
		r.showMember(s)
	}
	dropped := s.Transport.TotalDropped()
	r.show("dropped", dropped, text.Count(int(dropped), "datagram"))
	if s.Evicted {
		r.row("it was taken for dead, and is joining again")
	}
	return r
}

// show adds a fact both as a detail and as a JSON key.
func (r *Result) show(key string, value any, worded string) {
	r.row(key, worded)
	*r = r.With(key, value)
}

func (r *Result) showMember(s peer.Status) {
	v := s.View
	left, right := v.Members[v.Step(s.ID, -1)].Name, v.Members[v.Step(s.ID, 1)].Name
	r.show("id", s.ID, strconv.Itoa(int(s.ID)))
	r.show("n", v.Size(), strconv.Itoa(v.Size()))
	r.show("overlay", v.Overlay, string(v.Overlay))
	r.show("epoch", v.Epoch, fmt.Sprint(v.Epoch))
	r.show("left", left, string(left))
	r.show("right", right, string(right))
	r.show("successors", list(s.Successors), text.Join(s.Successors, ", "))
	r.show("predecessors", list(s.Predecessors), text.Join(s.Predecessors, ", "))
	r.show("records", s.Records, strconv.Itoa(s.Records))
	r.show("backups", s.Backups, strconv.Itoa(s.Backups))
}

// Fingers is a member's routing table. For people, each run of fingers with one
// successor is folded into a row, which shows the first start.
func Fingers(v *ring.View, id ring.ID) Result {
	right := v.Members[v.Step(id, 1)].Name
	r := Done("on ring, %s forwards everything to its right neighbour, %s", v.Members[id].Name, right)
	fingers, objects := v.Fingers(id), []Object{}
	if len(fingers) == 0 {
		r.row("right", string(right))
	} else {
		r.row("fingers", "start", "successor")
	}
	first := 0
	for i, f := range fingers {
		successor := v.Members[f.Successor].Name
		objects = append(objects, Object{{"start", f.Start}, {"successor", successor}})
		if i+1 < len(fingers) && fingers[i+1].Successor == f.Successor {
			continue
		}
		run := strconv.Itoa(first)
		if i > first {
			run += "-" + strconv.Itoa(i)
		}
		r.row(run, place(v.Overlay, fingers[first].Start), string(successor))
		r.Summary = fmt.Sprintf("the %d fingers of %s (identifier %s) point to %s",
			len(fingers), v.Members[id].Name, place(v.Overlay, v.Members[id].Point), text.Count(len(r.Details)-1, "member"))
		first = i + 1
	}
	return r.With("overlay", v.Overlay).With("right", right).With("fingers", objects)
}
