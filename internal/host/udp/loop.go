package udp

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/core/transport"
)

// Loop runs one state machine. Datagrams, timers and commands take turns under
// one lock, each on the goroutine that brought it, which saves a hand-over.
type Loop struct {
	mu      sync.Mutex
	machine transport.Machine
	socket  *Socket
	drop    float64
	// dedicated reports whether serving this socket is all that the process does now.
	dedicated func() bool
	timer     *time.Timer
	// armed is when the timer fires.
	armed transport.Time
	// backlog is set while the machine has more to do at once, and the reader sees to it.
	backlog bool
	reader  *reader
	done    chan struct{}
	readers sync.WaitGroup
	inbox   inbox
}

// longestTimer bounds how late a deadline is met after the host has slept, since
// timers sleep with it.
const longestTimer = time.Second

// Start runs a machine on a socket, and drops a share of what it sends.
func Start(socket *Socket, machine transport.Machine, drop float64) *Loop {
	l := &Loop{machine: machine, drop: drop, armed: transport.Never, done: make(chan struct{})}
	l.Do(func() {
		l.timer = time.AfterFunc(transport.Never, l.fire)
		l.Use(socket)
	})
	return l
}

// Dedicate lets the loop hold a thread while requests keep coming, whenever the
// process has no other job. It calls otherwiseIdle with the lock held.
func (l *Loop) Dedicate(otherwiseIdle func() bool) { l.Do(func() { l.dedicated = otherwiseIdle }) }

// Use moves the loop to another socket, and closes the old one. The caller holds the lock.
func (l *Loop) Use(socket *Socket) {
	if l.socket != nil {
		l.reader.stop()
	}
	l.socket, l.reader = socket, newReader(l, socket)
	if l.stopped() {
		_ = socket.Close()
		return
	}
	l.readers.Go(l.reader.run)
}

// Socket returns the socket in use. The caller holds the lock.
func (l *Loop) Socket() *Socket { return l.socket }

func (l *Loop) fire() {
	l.enter()
	defer l.mu.Unlock()
	l.armed = transport.Never
	l.reader.recall()
	l.advance(Now())
}

func (l *Loop) advance(now transport.Time) {
	if l.stopped() {
		return
	}
	next := l.machine.Advance(now)
	if out := l.machine.Outbox(); len(out.Datagrams) > 0 {
		if l.drop > 0 {
			out.Datagrams = slices.DeleteFunc(out.Datagrams, func(transport.Datagram) bool { return rand.Float64() < l.drop })
		}
		l.socket.write(out)
		out.Reset()
		if len(out.Failed) > 0 {
			next = min(next, now+time.Millisecond) // for the machine to hear of it
		}
	}
	l.backlog = next <= now && l.reader.polls
	if l.backlog {
		l.reader.hurry()
		return
	}
	// A timer that fires early costs one idle Advance, which is less than moving it.
	if next < l.armed || l.armed < now {
		l.armed = min(next, now+longestTimer)
		l.timer.Reset(l.armed - now)
	}
}

// enter takes the lock, after running what was submitted before.
func (l *Loop) enter() {
	l.mu.Lock()
	l.machine.SetTime(Now())
	l.runSubmissions()
}

// leave sends what the command queued, and gives the lock up.
func (l *Loop) leave() {
	l.reader.recall()
	l.advance(Now())
	l.mu.Unlock()
}

// Do runs a command inside the machine.
func (l *Loop) Do(command func()) {
	l.enter()
	defer l.leave()
	command()
}

// Peek runs something that only reads the machine's state.
func (l *Loop) Peek(read func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	read()
}

// Done is closed when the loop has been closed.
func (l *Loop) Done() <-chan struct{} { return l.done }

func (l *Loop) stopped() bool {
	select {
	case <-l.done:
		return true
	default:
		return false
	}
}

// Close stops the loop and closes its socket.
func (l *Loop) Close() {
	l.mu.Lock()
	if !l.stopped() {
		close(l.done)
		l.timer.Stop()
		l.reader.stop()
	}
	l.mu.Unlock()
	l.readers.Wait()
}
