package protocol

import (
	"reflect"
	"slices"

	"github.com/ringdht/ringdht/pkg/ring"
)

// Run is a stretch of the next view's members: Count members of the current view,
// from id From on. With a Count of zero it is the one member that Next lists at From.
type Run struct {
	_     struct{} `cbor:",toarray"`
	From  int
	Count int
}

// Abridge returns the prepare for a peer that holds the current view. Next lists
// only the newcomers and the tables that differ, so a change costs each member a few
// bytes, however large the view is.
func (p Prepare) Abridge(current *ring.View) Prepare {
	if current == nil || p.Next == nil {
		return p
	}
	ids := make(map[ring.Member]int, current.Size())
	for id, m := range current.Members {
		ids[m] = id
	}
	next := *p.Next
	next.Members = nil
	for _, m := range p.Next.Members {
		id, stays := ids[m]
		switch last := len(p.Runs) - 1; {
		case !stays:
			p.Runs, next.Members = append(p.Runs, Run{From: len(next.Members)}), append(next.Members, m)
		case last >= 0 && p.Runs[last].Count > 0 && p.Runs[last].From+p.Runs[last].Count == id:
			p.Runs[last].Count++
		default:
			p.Runs = append(p.Runs, Run{From: id, Count: 1})
		}
	}
	if current.Level >= SecondLevel {
		p.TablesBefore, p.TablesAfter = commonEnds(current.Tables, next.Tables)
		next.Tables = next.Tables[p.TablesBefore : len(next.Tables)-p.TablesAfter]
	}
	p.Next = &next
	return p
}

// commonEnds counts the tables that two lists share at their start, and then at their end.
func commonEnds(a, b []ring.Table) (before, after int) {
	most := min(len(a), len(b))
	for before < most && reflect.DeepEqual(&a[before], &b[before]) {
		before++
	}
	for before+after < most && reflect.DeepEqual(&a[len(a)-1-after], &b[len(b)-1-after]) {
		after++
	}
	return before, after
}

// Expand undoes Abridge, with Old as the current view.
func (p *Prepare) Expand() error {
	if len(p.Runs) == 0 {
		return nil
	}
	if p.Old == nil || p.Next == nil {
		return ErrMalformed
	}
	var members []ring.Member
	for _, run := range p.Runs {
		from, count := p.Old.Members, run.Count
		if count == 0 {
			from, count = p.Next.Members, 1
		}
		if run.From < 0 || count < 0 || count > len(from)-run.From || len(members) >= p.Next.Overlay.MaxMembers() {
			return ErrMalformed
		}
		members = append(members, from[run.From:run.From+count]...)
	}
	old, before, after := p.Old.Tables, p.TablesBefore, p.TablesAfter
	if before < 0 || after < 0 || before > len(old)-after {
		return ErrMalformed
	}
	p.Next.Members, p.Next.Tables = members, slices.Concat(old[:before], p.Next.Tables, old[len(old)-after:])
	p.Runs, p.TablesBefore, p.TablesAfter = nil, 0, 0
	return nil
}
