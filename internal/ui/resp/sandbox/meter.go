package sandbox

import (
	"context"
	"errors"
	"fmt"
	"time"

	lua "github.com/yuin/gopher-lua"
)

const (
	// MaxTime bounds one run of a script.
	MaxTime = 5 * time.Second
	// MaxBytes bounds all that one run allocates, whether or not it is still in use.
	MaxBytes = 64 << 20
	// freeBytes may be allocated without asking the host.
	freeBytes = 64 << 10
	// The clock is read every clockSteps. A step is an instruction, or as much work in a library.
	clockSteps = 1 << 10
	// A script is long after longSteps, or after a tenth of them if those took longTime.
	// Long scripts take turns.
	longSteps, longTime = 100_000, 20 * time.Millisecond
	// A turn is followed by a rest, in which the process looks at its sockets.
	turnTime, restTime = 2 * time.Millisecond, 100 * time.Microsecond
	// stepBytes can be copied or compared in one step.
	stepBytes = 256
)

// What stops a script. pcall does not catch these.
var (
	ErrTime   = fmt.Errorf("the script ran for more than %d s", MaxTime/time.Second)
	ErrMemory = fmt.Errorf("the script allocated more than %d MiB (garbage counts too, so build a long string with table.concat)", MaxBytes>>20)
	ErrHost   = errors.New("the script's host has stopped it")
)

// Host is whoever runs a script.
type Host interface {
	// Reserve waits until the run may have so many bytes in all. False stops it.
	Reserve(bytes int) bool
}

// turn is held by the one long script that is running in this process. However many
// there are, they take one processor at most, and never for long.
var turn = make(chan struct{}, 1)

// meter counts the time and the memory of a run. It is also the context of the
// threads, whose Done gopher-lua calls before each instruction.
type meter struct {
	context.Context
	host                Host
	steps, nextClock    int
	began, turnBegan    time.Time
	hasTurn             bool
	allocated, reserved int
	stopped             error
	// surcharge is added to all work, for any instruction may compare or hash the longest string.
	surcharge int
}

var closed = func() chan struct{} {
	c := make(chan struct{})
	close(c)
	return c
}()

func (m *meter) reset(host Host) {
	m.endTurn()
	*m = meter{Context: context.Background(), host: host, nextClock: clockSteps, reserved: freeBytes}
	if host != nil {
		m.began = time.Now()
	}
}

// Done counts an instruction.
func (m *meter) Done() <-chan struct{} {
	if m.work(1) {
		return nil
	}
	return closed
}

// Err says why the script has to stop.
func (m *meter) Err() error { return m.stopped }

// work reports whether the script may go on.
func (m *meter) work(steps int) bool {
	m.steps += steps + m.surcharge
	if m.steps >= m.nextClock && m.stopped == nil {
		m.nextClock = m.steps + clockSteps
		m.checkClock()
	}
	return m.stopped == nil
}

func (m *meter) checkClock() {
	now := time.Now()
	if m.hasTurn && now.Sub(m.turnBegan) > turnTime {
		time.Sleep(restTime)
		m.endTurn()
	}
	left := MaxTime - now.Sub(m.began)
	switch {
	case left <= 0:
		m.stopped = ErrTime
	case !m.hasTurn && (m.steps > longSteps || m.steps > longSteps/10 && now.Sub(m.began) > longTime):
		select {
		case turn <- struct{}{}:
			m.hasTurn, m.turnBegan = true, time.Now()
		case <-time.After(left):
			m.stopped = ErrTime
		}
	}
}

func (m *meter) endTurn() {
	if m.hasTurn {
		m.hasTurn = false
		<-turn
	}
}

// hasString notes the size of what may be one string.
func (m *meter) hasString(bytes int) {
	const bytesPerStep = 16 << 10
	m.surcharge = max(m.surcharge, bytes/bytesPerStep)
}

func (m *meter) allocate(bytes int) bool {
	switch {
	case m.stopped != nil:
	case bytes > MaxBytes-m.allocated:
		m.stopped = ErrMemory
	case m.allocated+bytes > m.reserved:
		m.endTurn()
		m.reserved = min(2*(m.allocated+bytes), MaxBytes)
		asked := time.Now()
		if !m.host.Reserve(m.reserved) {
			m.stopped = ErrHost
		}
		m.began = m.began.Add(time.Since(asked)) // the wait is not the script's doing
	}
	if m.stopped == nil {
		m.allocated += bytes
		m.hasString(bytes)
	}
	return m.work(bytes / stepBytes)
}

// Allocate counts memory before it is taken, and raises an error beyond the limit.
func (m *Machine) Allocate(L *lua.LState, bytes int) {
	if !m.meter.allocate(bytes) {
		L.RaiseError("%v", m.meter.stopped)
	}
}

// Work counts steps, and raises an error once the time is up.
func (m *Machine) Work(L *lua.LState, steps int) {
	if !m.meter.work(steps) {
		L.RaiseError("%v", m.meter.stopped)
	}
}

// Outside calls a function of the host, which may take any time. If it returns false,
// the script is stopped with ErrHost.
func (m *Machine) Outside(L *lua.LState, f func() bool) {
	const callSteps = 256
	if !f() && m.meter.stopped == nil {
		m.meter.stopped = ErrHost
	}
	m.meter.nextClock = 0
	m.Work(L, callSteps)
}
