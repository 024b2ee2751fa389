package resp

import (
	"slices"
	"sync"
	"time"
)

// memoryTimeout is how long a wait for memory goes on while nobody gives any back.
const memoryTimeout = 30 * time.Second

const errNoMemory refusal = "OOM the gateway has waited too long for memory that other clients hold"

// budget is memory that connections share. Whoever needs more than is left waits for
// it, in turn, so a burst is slowed down and not refused.
//
// Accounts that hold a part of what they need could wait for each other for ever.
// So they go first, and one of them at a time may pass the limit. So may an account
// that other holders are waiting for, while less than half as much again is in use.
type budget struct {
	limit int

	mu        sync.Mutex
	used      int
	overdrawn *account
	// growing are the waiting accounts that hold something, and starting the others.
	growing, starting []*claim
	// releases counts how often memory was given back.
	releases uint64
}

// account is one holder's part of a budget. It is for one goroutine at a time.
type account struct {
	budget *budget
	held   int
	// awaited, unless nil, reports whether memory will stay held until this account gets its own.
	awaited func() bool
}

// claim is an account's wait for a new size.
type claim struct {
	account *account
	size    int
	granted chan struct{}
}

// resize makes the account hold size bytes. Only growing can wait, or fail.
func (a *account) resize(size int) bool {
	if size == a.held {
		return true
	}
	b := a.budget
	b.mu.Lock()
	if size < a.held {
		b.release(a, size)
	}
	if size == a.held || (a.held > 0 || !b.hasWaiters()) && b.grant(a, size) {
		b.mu.Unlock()
		return true
	}
	c, line := &claim{a, size, make(chan struct{})}, &b.starting
	if a.held > 0 {
		line = &b.growing
	}
	*line = append(*line, c)
	b.admit()
	releases := b.releases
	b.mu.Unlock()
	return b.await(c, line, releases)
}

// tryGrow adds to the account if the budget has room just now.
func (a *account) tryGrow(more int) bool {
	b := a.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.used+more <= b.limit && b.grant(a, a.held+more)
}

// split moves up to size bytes to a new account.
func (a *account) split(size int) account {
	size = min(size, a.held)
	a.held -= size
	return account{budget: a.budget, held: size}
}

// close gives everything back, also the right to pass the limit.
func (a *account) close() {
	b := a.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	b.release(a, 0)
}

// contended reports whether anybody waits.
func (b *budget) contended() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.hasWaiters()
}

func (b *budget) hasWaiters() bool { return len(b.growing)+len(b.starting) > 0 }

func (b *budget) grant(a *account, size int) bool {
	used := b.used + size - a.held
	if used > b.limit {
		if b.overdrawn != nil && b.overdrawn != a || a.held == 0 && b.used > 0 && !b.mayHurry(a) {
			return false
		}
		b.overdrawn = a
	}
	b.used, a.held = used, size
	return true
}

func (b *budget) mayHurry(a *account) bool {
	return a.awaited != nil && b.overdrawn == nil && b.used < b.limit+b.limit/2 && a.awaited()
}

// review is called when an account has come to be awaited.
func (b *budget) review() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.admit()
}

func (b *budget) release(a *account, size int) {
	b.used, a.held = b.used-a.held+size, size
	b.releases++
	if b.used <= b.limit || b.overdrawn == a && size == 0 {
		b.overdrawn = nil
	}
	b.admit()
}

// admit grants the claims whose turn it is.
func (b *budget) admit() {
	admitted := func(c *claim) bool {
		granted := b.grant(c.account, c.size)
		if granted {
			close(c.granted)
		}
		return granted
	}
	b.growing = slices.DeleteFunc(b.growing, admitted)
	for len(b.growing) == 0 && len(b.starting) > 0 && admitted(b.starting[0]) {
		b.starting[0], b.starting = nil, b.starting[1:]
	}
	for i := 0; i < len(b.starting) && b.overdrawn == nil; i++ {
		if c := b.starting[i]; b.mayHurry(c.account) && admitted(c) {
			b.starting = slices.Delete(b.starting, i, i+1)
			break
		}
	}
}

func (b *budget) await(c *claim, line *[]*claim, releases uint64) bool {
	for {
		select {
		case <-c.granted:
			return true
		case <-time.After(memoryTimeout):
		}
		b.mu.Lock()
		at := slices.Index(*line, c)
		stuck := at >= 0 && b.releases == releases
		if stuck {
			*line = slices.Delete(*line, at, at+1)
			b.admit()
		}
		releases = b.releases
		b.mu.Unlock()
		if stuck {
			return false
		}
	}
}
