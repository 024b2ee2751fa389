package web

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Bounds on the event stream.
const (
	// maxWatchers leaves most connections to other requests.
	maxWatchers = 128
	// A watcher earns eventsPerRound trace events in each round, and can save up
	// to eventsPerBurst. Beyond that it gets only control messages, and of those
	// as many as maxWaiting holds: the change of a ring of thousands.
	round          = 100 * time.Millisecond
	eventsPerRound = 250
	eventsPerBurst = 6000
	maxWaiting     = 50_000
	// heartbeat lets the page tell a quiet ring from a dead connection.
	heartbeat = 2 * time.Second
)

// hub passes the trace and the status to the watchers. The server is watched
// only while there is one.
type hub struct {
	watch  func(trace.Sink)
	status func() statusJSON

	// calling is held around calls into the server. The server calls publish
	// under its own lock, so mu must never be held around them.
	calling  sync.Mutex
	latest   []byte
	latestAt time.Time

	mu       sync.Mutex
	watchers map[*traceJSON]struct{}
}

// traceJSON is the events that wait for one watcher.
type traceJSON struct {
	Events []trace.Event `json:"events"`
	// Skipped counts those that did not fit.
	Skipped int `json:"skipped"`
	// spent is the part of the burst that has not been earned back.
	spent int
}

func newHub(watch func(trace.Sink), status func() statusJSON) *hub {
	return &hub{watch: watch, status: status, watchers: map[*traceJSON]struct{}{}}
}

func (h *hub) publish(e trace.Event) {
	e.Time = time.Now()
	h.mu.Lock()
	defer h.mu.Unlock()
	for waiting := range h.watchers {
		if waiting.spent < eventsPerBurst || !e.Floods() && len(waiting.Events) < maxWaiting {
			waiting.Events = append(waiting.Events, e)
			waiting.spent = min(waiting.spent+1, eventsPerBurst)
		} else {
			waiting.Skipped += max(1, e.Count)
		}
	}
}

// subscribe returns nil if there are too many watchers.
func (h *hub) subscribe() *traceJSON {
	h.calling.Lock()
	defer h.calling.Unlock()
	if len(h.watchers) >= maxWatchers {
		return nil
	}
	waiting := &traceJSON{}
	h.mu.Lock()
	h.watchers[waiting] = struct{}{}
	h.mu.Unlock()
	if len(h.watchers) == 1 {
		h.watch(h.publish)
	}
	return waiting
}

func (h *hub) unsubscribe(waiting *traceJSON) {
	h.calling.Lock()
	defer h.calling.Unlock()
	h.mu.Lock()
	delete(h.watchers, waiting)
	h.mu.Unlock()
	if len(h.watchers) == 0 {
		h.watch(nil)
	}
}

func (h *hub) take(waiting *traceJSON) traceJSON {
	h.mu.Lock()
	defer h.mu.Unlock()
	taken := *waiting
	*waiting = traceJSON{spent: max(0, taken.spent-eventsPerRound)}
	return taken
}

// snapshot is shared, so a full lecture hall costs the registry no more than one watcher.
func (h *hub) snapshot() []byte {
	h.calling.Lock()
	defer h.calling.Unlock()
	if time.Since(h.latestAt) >= round/2 {
		h.latest, h.latestAt = encode(h.status()), time.Now()
	}
	return h.latest
}

func encode[Body statusJSON | traceJSON](body Body) []byte {
	data, _ := json.Marshal(body) // these types always encode
	return data
}

func (h *hub) serve(w http.ResponseWriter, r *http.Request) error {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("X-Accel-Buffering", "no")
	if r.Method == http.MethodHead {
		return nil
	}
	waiting := h.subscribe()
	if waiting == nil {
		return protocol.Failf(protocol.Busy, "%d pages are watching already; close one", maxWatchers)
	}
	defer h.unsubscribe(waiting)
	ticker := time.NewTicker(round)
	defer ticker.Stop()
	var shown []byte
	var sentAt time.Time
	for {
		var out []byte
		sendStatus := func(status []byte) {
			if !bytes.Equal(status, shown) {
				shown, out = status, fmt.Appendf(out, "event: status\ndata: %s\n\n", status)
			}
		}
		// A stream opens with a status. Each later one follows the events that led to it,
		// so that a watcher knows whether a peer that is gone has left or died.
		status := h.snapshot()
		if shown == nil {
			sendStatus(status)
		}
		if taken := h.take(waiting); len(taken.Events) > 0 {
			out = fmt.Appendf(out, "event: trace\ndata: %s\n\n", encode(taken))
		}
		sendStatus(status)
		if out == nil && time.Since(sentAt) >= heartbeat {
			out = []byte(":\n\n")
		}
		if out != nil {
			if sentAt = time.Now(); !push(w, out) {
				return nil
			}
		}
		select {
		case <-ticker.C:
		case <-r.Context().Done():
			return nil
		}
	}
}

// push reports whether the watcher is still reading.
func push(w http.ResponseWriter, data []byte) bool {
	control := http.NewResponseController(w)
	if control.SetWriteDeadline(time.Now().Add(stallTimeout)) != nil {
		return false
	}
	_, err := w.Write(data)
	return err == nil && control.Flush() == nil
}
