//go:build system && linux

package system

import (
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

type request struct {
	key, value string
	// write is EntryPut or EntryDelete, or zero for a get.
	write protocol.EntryKind
}

type response struct {
	// found is what a get or a delete says. A put does not tell.
	found bool
	value string
	err   error
}

// history is what the Go client was asked and what it answered, by key.
type history struct {
	byKey        map[string][]porcupine.Operation
	acknowledged int
}

// add records a request. A write that failed may take effect at any later time.
func (h *history) add(req request, got response, called, returned time.Duration) {
	switch {
	case got.err != nil && req.write == 0:
		return
	case got.err != nil:
		returned = math.MaxInt64
	case req.write != 0:
		h.acknowledged++
	}
	if h.byKey == nil {
		h.byKey = map[string][]porcupine.Operation{}
	}
	h.byKey[req.key] = append(h.byKey[req.key], porcupine.Operation{Input: req, Output: got, Call: int64(called), Return: int64(returned)})
}

// oneRecord is the model of a key. Its state is the value, and "" for no record.
var oneRecord = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, output any) (bool, any) {
		value, req, got := state.(string), input.(request), output.(response)
		switch req.write {
		case protocol.EntryPut:
			return true, req.value
		case protocol.EntryDelete:
			return got.err != nil || got.found == (value != ""), ""
		}
		return got.found == (value != "") && got.value == value, value
	},
}

func (h *history) check() error {
	for key, ops := range h.byKey {
		if result := porcupine.CheckOperationsTimeout(oneRecord, ops, patience); result != porcupine.Ok {
			var lines strings.Builder
			for _, op := range ops {
				fmt.Fprintf(&lines, "\n%s to %s: %+v gave %+v", time.Duration(op.Call), time.Duration(op.Return), op.Input, op.Output)
			}
			return fmt.Errorf("the history of %s is %s:%s", key, result, &lines)
		}
	}
	return nil
}

func TestTheCheckerSeesALostWrite(t *testing.T) {
	var h history
	h.add(request{key: "k", value: "v", write: protocol.EntryPut}, response{}, 1, 4)
	h.add(request{key: "k"}, response{}, 2, 3)
	require.NoError(t, h.check())
	h.add(request{key: "k"}, response{}, 5, 6)
	require.ErrorContains(t, h.check(), "Illegal")
}
