package disk

import (
	"slices"
	"sync"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// Writer commits in the background. What is submitted during one commit goes
// into the next, so that many callers share the cost of a sync. Its queue has no
// bound of its own: the caller limits how far it runs ahead of synced. On a disk
// that is full, with the reserve used up, a commit waits until there is space.
type Writer struct {
	store  *Store
	synced func(upTo uint64)
	failed func(error)
	// closing ends a wait for space.
	closing, done chan struct{}
	closeOnce     sync.Once
	err           error // set before done is closed

	mu      sync.Mutex
	wake    sync.Cond
	queue   []group
	stopped bool
}

// group is the submissions that will share a commit.
type group struct {
	ops   []journal.Op
	bytes int
	upTo  uint64
}

// maxGroupBytes closes a group, because a commit is put together in memory a second time.
const maxGroupBytes = 8 << 20

// NewWriter starts a Writer on s. It calls synced after each commit, and failed
// at most once, after which it writes and reports nothing. Both run on the
// Writer's goroutine; they may call Submit but not Close.
func NewWriter(s *Store, synced func(upTo uint64), failed func(error)) *Writer {
	w := &Writer{store: s, synced: synced, failed: failed, closing: make(chan struct{}), done: make(chan struct{})}
	s.mu.Lock()
	s.folder.reserve.giveUp = w.closing
	s.mu.Unlock()
	w.wake.L = &w.mu
	go w.run()
	return w
}

// Submit queues ops and takes ownership of them and their data. It never waits
// for the disk. After a failure or Close it does nothing.
func (w *Writer) Submit(ops []journal.Op, upTo uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.stopped {
		return
	}
	if len(w.queue) == 0 || w.queue[len(w.queue)-1].bytes >= maxGroupBytes {
		w.queue = append(w.queue, group{})
	}
	g := &w.queue[len(w.queue)-1]
	g.ops, g.upTo = append(g.ops, ops...), upTo
	for _, op := range ops {
		g.bytes += len(op.Data)
	}
	w.wake.Signal()
}

// Close commits what is queued, and waits for its report. It returns a failure
// of that instead of passing it to failed, so each is told once. The Store stays open.
func (w *Writer) Close() error {
	w.mu.Lock()
	w.stopped = true
	w.wake.Signal()
	w.mu.Unlock()
	w.closeOnce.Do(func() { close(w.closing) })
	<-w.done
	return w.err
}

func (w *Writer) run() {
	defer close(w.done)
	for {
		g, ok := w.take()
		if !ok {
			return
		}
		if err := w.store.Apply(g.ops); err != nil {
			w.fail(err)
			return
		}
		w.synced(g.upTo)
	}
}

func (w *Writer) fail(err error) {
	w.mu.Lock()
	closing := w.stopped
	w.stopped, w.queue = true, nil
	w.mu.Unlock()
	if closing {
		w.err = err
	} else {
		w.failed(err)
	}
}

func (w *Writer) take() (_ group, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.queue) == 0 && !w.stopped {
		w.wake.Wait()
	}
	if len(w.queue) == 0 {
		return group{}, false
	}
	g := w.queue[0]
	w.queue = slices.Delete(w.queue, 0, 1)
	return g, true
}
