package sim

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Healthy returns nil if the DHT is at rest and whole: no change, no loss, every
// member serving the registry's view, and every record at all of its holders.
func (w *World) Healthy() error {
	if !w.Server.Running() {
		return errors.New("the server is down")
	}
	list := w.Server.Registry.List()
	if list.Phase != protocol.PhaseReady || len(list.Problems) > 0 {
		return fmt.Errorf("the phase is %s (%s), with the problems %q", list.Phase, list.Change, list.Problems)
	}
	for _, m := range list.View.Members {
		if !w.Host(m).Running() {
			return fmt.Errorf("%s is in the view, but down", m.Name)
		}
		if s := w.Host(m).Peer.Status(); s.Life != m.Life || !s.Serving || s.Changing || protocol.RefOf(s.View) != protocol.RefOf(list.View) {
			return fmt.Errorf("%s does not serve epoch %d", m.Name, list.View.Epoch)
		}
	}
	return w.checkCopies(list.View)
}

func (w *World) checkCopies(view *ring.View) (err error) {
	type holding struct{ holder, owner ring.ID }
	copies := map[holding]map[string]string{}
	for id, m := range view.Members {
		w.Host(m).Peer.EachHeld(func(owner ring.ID, e protocol.Entry) {
			if view.Owner(view.Overlay.Place(e.Key)) != owner {
				err = fmt.Errorf("%s files %q under the wrong owner", m.Name, e.Key)
			}
			at := holding{ring.ID(id), owner}
			if copies[at] == nil {
				copies[at] = map[string]string{}
			}
			copies[at][fmt.Sprint(e.Table, " ", string(e.Key))] = string(e.Value)
		})
	}
	for owner := range ring.ID(view.Size()) {
		for _, holder := range view.Holders(owner) {
			if !maps.Equal(copies[holding{holder, owner}], copies[holding{owner, owner}]) {
				return fmt.Errorf("%s's copy of %s's records differs", view.Members[holder].Name, view.Members[owner].Name)
			}
		}
	}
	return err
}

// History is what clients asked and were told.
type History struct {
	byKey map[string][]porcupine.Operation
	// inDoubt counts the failed writes of each key.
	inDoubt map[string]int
	// Acknowledged counts the writes that succeeded, and Answered the queries.
	Acknowledged, Answered int
}

// ErrNotLinearizable means that no order of the operations explains the answers.
var ErrNotLinearizable = errors.New("the history is not linearizable")

// Add records a finished request. A write that failed with UNAVAILABLE or TIMEOUT
// may still take effect at any later time. Any other failure must have had none.
func (h *History) Add(req Request, answer Answer, now time.Duration) {
	if h.byKey == nil {
		h.byKey, h.inDoubt = map[string][]porcupine.Operation{}, map[string]int{}
	}
	op := porcupine.Operation{Input: req, Output: answer, Call: int64(now - answer.Took), Return: int64(now)}
	switch {
	case answer.Err != nil && (req.Write == 0 || !errors.Is(answer.Err, protocol.Unavailable) && !errors.Is(answer.Err, protocol.Timeout)):
		return
	case answer.Err != nil:
		op.Return = math.MaxInt64
		h.inDoubt[req.Key]++
	case req.Write == 0:
		h.Answered++
	default:
		h.Acknowledged++
	}
	h.byKey[req.Key] = append(h.byKey[req.Key], op)
}

// register is the model of one key. Its state is the value; "" is no record.
var register = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		value, req, answer := state.(string), input.(Request), output.(Answer)
		ok := answer.Err != nil || answer.Found == (value != "")
		switch req.Write {
		case protocol.EntryPut:
			return ok, req.Value
		case protocol.EntryDelete:
			return ok, ""
		}
		return ok && answer.Value == value, value
	},
}

// Check has Porcupine look for an order of each key's operations.
func (h *History) Check() error {
	for _, key := range slices.Sorted(maps.Keys(h.byKey)) {
		switch porcupine.CheckOperationsTimeout(register, h.byKey[key], time.Minute) {
		case porcupine.Illegal:
			return fmt.Errorf("key %q: %w", key, ErrNotLinearizable)
		case porcupine.Unknown:
			return fmt.Errorf("key %q: the checker ran out of time", key)
		}
	}
	return nil
}
