package udp

import (
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/transport"
)

// Loop runs one state machine. Datagrams, timers and commands take turns under
// one lock, each on the goroutine that brought it, which saves a hand-over.
type Loop struct {
	mu      sync.Mutex
	machine transport.Machine
	socket  *Socket
	drop    float64
	timer   *time.Timer
	// armed is when the timer fires.
	armed transport.Time
	// gathering is set while a caller lets others add to its datagrams.
	gathering bool
	done      chan struct{}
	readers   sync.WaitGroup
}

var processStart = time.Now()

// Now reads the process's monotonic clock.
func Now() transport.Time { return time.Since(processStart) }

// Start runs a machine on a socket, and drops a share of what it sends.
func Start(socket *Socket, machine transport.Machine, drop float64) *Loop {
	l := &Loop{machine: machine, drop: drop, armed: transport.Never, done: make(chan struct{})}
	l.Do(func() {
		l.timer = time.AfterFunc(transport.Never, l.fire)
		l.Use(socket)
	})
	return l
}

// Use moves the loop to another socket, and closes the old one. The caller holds the lock.
func (l *Loop) Use(socket *Socket) {
	if l.socket != nil {
		_ = l.socket.Close()
	}
	l.socket = socket
	if l.stopped() {
		_ = socket.Close()
		return
	}
	l.readers.Go(func() { l.read(socket) })
}

// Socket returns the socket in use. The caller holds the lock.
func (l *Loop) Socket() *Socket { return l.socket }

// read ends only when the socket is closed. Any other error, such as the ICMP
// that some systems report here, is about one datagram.
func (l *Loop) read(socket *Socket) {
	for failures := 0; ; {
		packets, err := socket.read()
		if closed(err) {
			return
		}
		if err != nil {
			if failures++; failures > 100 {
				time.Sleep(time.Millisecond)
			}
			continue
		}
		failures = 0
		l.mu.Lock()
		now := Now()
		for _, p := range packets {
			l.machine.Receive(now, p.from, p.data)
		}
		l.advance(now)
		l.mu.Unlock()
	}
}

func (l *Loop) fire() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.armed = transport.Never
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
	}
	// A timer that fires early costs one idle Advance, which is less than moving it.
	if next < l.armed {
		l.armed = next
		l.timer.Reset(next - now)
	}
}

// Lock enters the machine.
func (l *Loop) Lock() {
	l.mu.Lock()
	l.machine.SetTime(Now())
}

// Unlock sends what the command queued, and leaves the machine.
func (l *Loop) Unlock() {
	l.advance(Now())
	l.mu.Unlock()
}

// UnlockGathering is Unlock for a caller that is one of many. It first lets the
// goroutines that can run now add their requests, so that they share datagrams.
// It waits for no timer.
func (l *Loop) UnlockGathering() {
	if l.gathering {
		l.mu.Unlock()
		return
	}
	l.gathering = true
	l.mu.Unlock()
	runtime.Gosched()
	l.mu.Lock()
	l.gathering = false
	l.Unlock()
}

// Do runs a command inside the machine.
func (l *Loop) Do(command func()) {
	l.Lock()
	defer l.Unlock()
	command()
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
		_ = l.socket.Close()
	}
	l.mu.Unlock()
	l.readers.Wait()
}
