package udp

import (
	"runtime"
	"sync"
	"time"
)

// hotGap is the pause between datagrams below which the next is expected at once.
const hotGap = time.Millisecond

const (
	spinFor = 80 * time.Microsecond
	// maxMisses makes a client of distant peers poll once in a thousand requests.
	maxMisses = 10
)

// reader is the one turn at reading a socket. Normally a goroutine of its own has
// it. A caller that is alone may borrow it and read its own answer, which saves
// the hand-over between goroutines: half of a round trip on loopback.
// The loop's lock guards every field.
type reader struct {
	loop   *Loop
	socket *Socket
	// busy is set while someone reads. lent keeps the goroutine from being that one.
	busy, lent, stopped bool
	// asked is the pending of a caller that found it busy.
	asked func() int
	turn  *sync.Cond
	// polls is set if the socket can be read without waiting, and parked while the
	// goroutine may wait for as long as nothing comes.
	polls, parked bool
	// threads is set if a thread that waits in the kernel leaves another to run Go code.
	threads bool
	// misses and rest are spin's, and belong to whoever is busy.
	misses, rest int
}

func newReader(l *Loop, socket *Socket) *reader {
	_, plain := socket.mover.(*portable)
	return &reader{loop: l, socket: socket, turn: sync.NewCond(&l.mu), polls: !plain, threads: !plain && runtime.GOMAXPROCS(0) > 1}
}

// run ends only when the socket is closed. Any other error, such as the ICMP
// that some systems report here, is about one datagram.
func (r *reader) run() {
	l := r.loop
	l.mu.Lock()
	defer l.mu.Unlock()
	for failures, hot := 0, false; ; {
		for (r.busy || r.lent) && !r.stopped {
			r.turn.Wait()
		}
		if r.stopped {
			return
		}
		read, began := r.socket.read, Now()
		switch {
		case l.backlog:
			read = r.poll
		case hot && l.armed > began:
			read = r.linger
		default:
			r.parked = true
		}
		got, err := r.once(read)
		if r.asked != nil && r.asked() == 0 {
			r.asked, r.lent = nil, true
		}
		hot = got && r.threads && l.dedicated != nil && l.dedicated() && (hot || Now()-began < hotGap)
		failures++
		if err == nil {
			failures = 0
		} else if closed(err) {
			return
		} else if failures > 100 {
			l.mu.Unlock()
			time.Sleep(time.Millisecond)
			l.mu.Lock()
		}
	}
}

// once reads without the lock, and hands the machine what came.
func (r *reader) once(read func() ([]packet, error)) (got bool, err error) {
	l := r.loop
	r.busy = true
	l.mu.Unlock()
	packets, err := read()
	l.mu.Lock()
	now := Now()
	for _, p := range packets {
		l.machine.Receive(now, p.from, p.data)
	}
	r.busy, r.parked = false, false
	if len(packets) > 0 || l.backlog {
		l.advance(now)
	}
	return len(packets) > 0, err
}

// hurry has the goroutine work a backlog off, and read between any two slices of it. If
// timers did, then on a busy host requests would wait for many slices: the runtime
// runs a timer that is due before it looks at the network.
func (r *reader) hurry() {
	r.recall()
	if r.parked {
		r.parked = false
		r.socket.interrupt()
	}
}

// poll is the read between two slices. Other goroutines go first, and if nobody asks,
// other processes too, for theirs may be a request's next step.
func (r *reader) poll() ([]packet, error) {
	runtime.Gosched()
	packets, err := r.socket.readSoon(waitNot)
	if len(packets) == 0 && err == nil {
		return r.socket.readSoon(waitTurn)
	}
	return packets, err
}

func (r *reader) linger() ([]packet, error) { return r.socket.readSoon(waitAlone) }

// spin is readSoon that first polls, for as long as a nearby peer takes: waking an
// idle processor is a fifth of such a round trip. After a miss it rests.
func (r *reader) spin() ([]packet, error) {
	if r.rest > 0 {
		r.rest--
		return r.socket.readSoon(waitShared)
	}
	for until := Now() + spinFor; Now() < until; {
		if packets, err := r.socket.readSoon(waitNot); len(packets) > 0 || err != nil {
			r.misses = 0
			return packets, err
		}
	}
	r.misses = min(r.misses+1, maxMisses)
	r.rest = 1<<r.misses - 2
	return r.socket.readSoon(waitShared)
}

// recall gives the turn back to the goroutine. Every command and timer does, so
// the socket is never left unread for longer than a request's retry timer.
func (r *reader) recall() {
	r.lent, r.asked = false, nil
	if !r.busy {
		r.turn.Signal()
	}
}

func (r *reader) stop() {
	r.stopped = true
	r.turn.Signal()
	_ = r.socket.Close()
}

// leaveReading is leave for a caller whose request is the only one, and which
// has set a timer. If it can, it reads the socket itself until none is pending,
// which it asks with the lock held. It may return before that.
func (l *Loop) leaveReading(pending func() int) {
	defer l.mu.Unlock()
	r := l.reader
	l.advance(Now())
	if r.busy || !r.threads || l.backlog {
		if r.threads {
			r.asked = pending // the goroutine reads this answer, and then steps back
		}
		return
	}
	r.lent = true
	for got := true; got && r.lent && pending() > 0; {
		got, _ = r.once(r.spin)
	}
	if !r.lent || pending() > 0 {
		r.recall()
	}
}
