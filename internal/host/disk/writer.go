package disk

import (
	"sync"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// Writer commits in the background. All that is submitted during one commit goes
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
	queue   []journal.Op
	upTo    uint64
	pending bool // a Submit awaits its report, even one with no ops
	stopped bool
}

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
	w.queue, w.upTo, w.pending = append(w.queue, ops...), upTo, true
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
		ops, upTo, ok := w.take()
		if !ok {
			return
		}
		if err := w.store.Apply(ops); err != nil {
			w.fail(err)
			return
		}
		w.synced(upTo)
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

func (w *Writer) take() (ops []journal.Op, upTo uint64, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for !w.pending && !w.stopped {
		w.wake.Wait()
	}
	ops, ok = w.queue, w.pending
	w.queue, w.pending = nil, false
	return ops, w.upTo, ok
}
