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

// sender writes replies. Many clients send a whole pipeline before they read, so a
// session may not just block: what the socket does not take at once goes to a
// backlog, which a goroutine writes while the session reads on.
type sender struct {
	socket   net.Conn
	held     *budget
	deadline time.Time
	// progress gets a token whenever the goroutine has written a piece, or ended.
	progress chan struct{}

	mu      sync.Mutex
	backlog [][]byte
	// unread is the bytes of the backlog. While there are any, the goroutine runs.
	unread int
	err    error
}

// send does not keep data.
func (s *sender) send(data []byte) error {
	unread, err := s.state()
	if unread == 0 && err == nil {
		if now := time.Now(); s.deadline.Sub(now) < directTime {
			s.deadline = now.Add(2 * directTime)
			_ = s.socket.SetWriteDeadline(s.deadline) // Write reports a closed socket
		}
		n, err := s.socket.Write(data)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return err
		}
		data = data[n:]
	}
	if err != nil || len(data) == 0 {
		return err
	}
	if !s.held.take(len(data)) {
		return errUnread
	}
	s.queue(data)
	return s.await(maxUnreadBytes)
}

func (s *sender) state() (unread int, _ error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.unread, s.err
}

func (s *sender) queue(data []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.unread == 0 {
		s.deadline = time.Time{}
		_ = s.socket.SetWriteDeadline(s.deadline) // Write reports a closed socket
		go s.drain()
	}
	s.backlog, s.unread = append(s.backlog, bytes.Clone(data)), s.unread+len(data)
}

// drain ends when the backlog is written. On a closed socket that is at once.
func (s *sender) drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.unread > 0 {
		piece := s.backlog[0][:min(len(s.backlog[0]), pieceBytes)]
		s.mu.Unlock()
		_, err := s.socket.Write(piece)
		s.held.give(len(piece))
		s.mu.Lock()
		if s.backlog[0] = s.backlog[0][len(piece):]; len(s.backlog[0]) == 0 {
			s.backlog[0], s.backlog = nil, s.backlog[1:]
		}
		if s.unread -= len(piece); err != nil {
			s.err = err
		}
		select {
		case s.progress <- struct{}{}:
		default:
		}
	}
}

// await waits until at most limit bytes are unread, for as long as the client reads.
func (s *sender) await(limit int) error {
	for {
		if unread, err := s.state(); unread <= limit || err != nil {
			return err
		}
		select {
		case <-s.progress:
		case <-time.After(partingTime):
			return errUnread
		}
	}
}
