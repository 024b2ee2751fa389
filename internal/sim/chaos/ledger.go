package chaos

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const accounts = 4

// balances is the state of the bank. An empty value is an account that does not exist.
type balances [accounts]string

// access is what an operation does with one account.
type access struct {
	account int
	// found is what it reads, or what it checks for, by that value's version.
	reads, checks bool
	found         string
	version       protocol.Version
	writes        bool
	value         string
}

// bankOp is a transaction, or a single read or write.
type bankOp struct {
	accesses []access
	conflict bool
	// returned is never for one that may take effect at any later time.
	called, returned time.Duration
}

// ledger is the history of all the accounts together. If it is linearizable as the
// history of one object, the transactions are strictly serializable.
type ledger struct {
	ops     []*bankOp
	inDoubt int
	closed  bool
}

func (l *ledger) add(op *bankOp) {
	if op.returned == never && !slices.ContainsFunc(op.accesses, func(a access) bool { return a.writes }) || l.closed {
		return
	}
	if l.ops = append(l.ops, op); op.returned == never {
		l.inDoubt++
	}
}

// apply returns the balances after an operation, and whether its outcome fits.
func (before balances) apply(op *bankOp) (balances, bool) {
	met, read, after := true, true, before
	for _, a := range op.accesses {
		same := before[a.account] == a.found
		met, read = met && (same || !a.checks), read && (same || !a.reads)
		if a.writes {
			after[a.account] = a.value
		}
	}
	if !met {
		return before, op.conflict || op.returned == never
	}
	return after, !op.conflict && (read || op.returned == never)
}

var bankModel = porcupine.Model{
	Init: func() any { return balances{} },
	Step: func(state, input, _ any) (bool, any) {
		after, ok := state.(balances).apply(input.(*bankOp))
		return ok, after
	},
}

func serializable(ops []*bankOp) porcupine.CheckResult {
	list := make([]porcupine.Operation, len(ops))
	for i, op := range ops {
		list[i] = porcupine.Operation{Input: op, Call: int64(op.called), Return: int64(op.returned)}
	}
	return porcupine.CheckOperationsTimeout(bankModel, list, time.Minute)
}

func (l *ledger) check() error {
	switch serializable(l.ops) {
	case porcupine.Illegal:
		return fmt.Errorf("the transactions are not strictly serializable; the ledger ends:%s", l.describe())
	case porcupine.Unknown:
		return errors.New("the checker ran out of time on the ledger")
	}
	return nil
}

// describe lists the operations up to the first outcome that cannot be explained.
func (l *ledger) describe() string {
	explained := func(end int) bool {
		ops := slices.Clone(l.ops[:end])
		for _, op := range l.ops[end:] {
			if open := *op; !op.conflict && op.called <= l.ops[end-1].returned {
				open.returned = never
				ops = append(ops, &open)
			}
		}
		return serializable(ops) == porcupine.Ok
	}
	end := 1
	for end < len(l.ops) && (l.ops[end-1].returned == never || explained(end)) {
		end++
	}
	var text strings.Builder
	for i, op := range l.ops[:end] {
		if i >= end-12 || op.returned == never {
			fmt.Fprintf(&text, "\n  %s", op)
		}
	}
	return text.String()
}

func (op *bankOp) String() string {
	line := fmt.Sprintf("%9.4f", op.called.Seconds())
	for _, a := range op.accesses {
		switch line += fmt.Sprintf(" [%d]", a.account); {
		case a.reads:
			line += fmt.Sprintf(" is %q", a.found)
		case a.checks:
			line += fmt.Sprintf(" if %q", a.found)
		}
		if a.writes {
			line += fmt.Sprintf(" set %q", a.value)
		}
	}
	if op.returned == never {
		return line + " → in doubt"
	}
	return line + fmt.Sprintf(" → %.4f, conflict %t", op.returned.Seconds(), op.conflict)
}
