package resp

import (
	"bytes"
	"errors"
	"net"
	"os"
	"sync"
	"time"
)

const (
	// directTime is about how long a session itself waits for room in the socket.
	directTime = 10 * time.Millisecond
	// pieceBytes is written at once from the backlog, and counts as progress.
	pieceBytes = 64 << 10
)

var errUnread = errors.New("the client does not read its replies")

// sender is a socket that seldom blocks its writer. Many clients send a whole pipeline
// before they read, so what the socket does not take at once goes to a backlog, which
// a goroutine writes while the session reads on.
type sender struct {
	net.Conn
	deadline time.Time
	// progress gets a token whenever the goroutine has written a piece, or ended.
	progress chan struct{}

	mu      sync.Mutex
	backlog [][]byte
	// unread holds the bytes of the backlog. While there are any, the goroutine runs.
	unread account
	err    error
}

func newSender(socket net.Conn, unread *budget) *sender {
	return &sender{Conn: socket, progress: make(chan struct{}, 1), unread: account{budget: unread}}
}

// SetWriteDeadline keeps TLS from changing the deadlines that the sender sets.
func (s *sender) SetWriteDeadline(time.Time) error { return nil }

// Write does not keep data. It waits for the client only if the backlog is too long,
// or if the backlogs of all clients are.
func (s *sender) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0; {
		n, err := s.writeSome(rest)
		if err != nil {
			return len(data) - len(rest), err
		}
		rest = rest[n:]
	}
	return len(data), nil
}

func (s *sender) writeSome(data []byte) (int, error) {
	unread, err := s.state()
	if err != nil {
		return 0, err
	}
	if unread == 0 {
		if n, err := s.writeWithin(directTime, data); n > 0 || err != nil {
			return n, err
		}
	}
	piece := data[:min(len(data), pieceBytes)]
	if s.queue(piece) {
		return len(piece), s.await(maxUnreadBytes, lingerTime)
	}
	if err := s.await(0, stallTime); err != nil {
		return 0, err
	}
	n, err := s.writeWithin(stallTime, piece)
	if n == 0 && err == nil {
		err = errUnread
	}
	return n, err
}

// writeWithin waits for the socket between once and twice the timeout, so that most
// writes need not set a deadline.
func (s *sender) writeWithin(timeout time.Duration, data []byte) (int, error) {
	now := time.Now()
	if left := s.deadline.Sub(now); left < timeout || left > 2*timeout {
		s.deadline = now.Add(2 * timeout)
		_ = s.Conn.SetWriteDeadline(s.deadline) // Write reports a closed socket
	}
	n, err := s.Conn.Write(data)
	if err != nil && errors.Is(err, os.ErrDeadlineExceeded) {
		err = nil
	}
	return n, err
}

func (s *sender) state() (unread int, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.unread.held, s.err
}

// queue reports whether there was memory for the piece.
func (s *sender) queue(piece []byte) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.unread.tryGrow(len(piece)) {
		return false
	}
	if len(s.backlog) == 0 {
		s.deadline = time.Time{}
		_ = s.Conn.SetWriteDeadline(s.deadline) // Write reports a closed socket
		go s.drain()
	}
	s.backlog = append(s.backlog, bytes.Clone(piece))
	return true
}

// drain ends when the backlog is written. On a closed socket that is at once.
func (s *sender) drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.backlog) > 0 {
		piece := s.backlog[0]
		s.mu.Unlock()
		_, err := s.Conn.Write(piece)
		s.mu.Lock()
		s.backlog[0], s.backlog = nil, s.backlog[1:]
		s.unread.resize(s.unread.held - len(piece))
		if err != nil {
			s.err = err
		}
		select {
		case s.progress <- struct{}{}:
		default:
		}
	}
}

// await waits until at most limit bytes are unread, for as long as the client reads.
func (s *sender) await(limit int, timeout time.Duration) error {
	for {
		if unread, err := s.state(); unread <= limit || err != nil {
			return err
		}
		select {
		case <-s.progress:
		case <-time.After(timeout):
			return errUnread
		}
	}
}
