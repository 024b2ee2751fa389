package chaos

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
)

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
func (h *History) Add(req sim.Request, answer sim.Answer, now time.Duration) {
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
		value, req, answer := state.(string), input.(sim.Request), output.(sim.Answer)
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
