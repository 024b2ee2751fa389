package resp

import (
	"cmp"
	"context"
	"errors"
	"io"
	"net"
	"time"
)

// session is one connection. One goroutine reads its commands, carries them out
// and writes their replies.
type session struct {
	g *Gateway
	// serving ends with the gateway. ctx does not, so a command that has begun is finished.
	serving, ctx context.Context
	socket       net.Conn
	in           *parser
	out          writer
	sender       sender
	wave         wave

	id      int64
	name    string
	db      *database
	guesses int
	tx      transaction
	// ending is why no further command is taken.
	ending error
}

func newSession(ctx context.Context, g *Gateway, socket net.Conn) *session {
	s := &session{g: g, serving: ctx, ctx: context.WithoutCancel(ctx), socket: socket, id: g.lastID.Add(1), db: &g.databases[0]}
	s.in, s.sender = newParser(s, &g.held), sender{socket: socket, held: &g.held, progress: make(chan struct{}, 1)}
	if s.in.stranger = g.password != nil; s.in.stranger {
		_ = socket.SetReadDeadline(time.Now().Add(strangerTime)) // Read reports a closed socket
	}
	return s
}

func (s *session) serve() {
	defer context.AfterFunc(s.serving, func() { _ = s.socket.SetReadDeadline(time.Now()) })() // as above
	for s.ending == nil {
		args, err := s.in.next()
		if err != nil {
			s.ending = err
			break
		}
		if s.dispatch(args); len(s.out.buf) >= smallBytes {
			s.flush()
		}
	}
	s.in.reset()
	s.endTransaction()
	if !errors.Is(s.ending, errHTTP) && !errors.Is(s.ending, errUnread) {
		s.part()
	}
	_ = s.socket.Close() // there is nobody left to tell
}

// Read is the parser's way to the socket. Whatever has been read so far is a
// pipeline, which is answered before the session waits for more.
func (s *session) Read(p []byte) (int, error) {
	s.settle()
	if s.flush(); s.ending != nil {
		return 0, s.ending
	}
	if err := s.serving.Err(); err != nil {
		return 0, err
	}
	return s.socket.Read(p)
}

func (s *session) flush() {
	if len(s.out.buf) == 0 {
		return
	}
	if !errors.Is(s.ending, errUnread) {
		s.ending = cmp.Or(s.sender.send(s.out.buf), s.ending)
	}
	s.out.reset(2 * smallBytes)
}

// part sends the last replies. Closing a socket with unread input would reset it,
// and they could be lost, so it lets the client finish for a moment.
func (s *session) part() {
	s.settle()
	if reason, ok := errors.AsType[fatal](s.ending); ok {
		s.out.refuse(refusal(reason))
	}
	s.flush()
	if tcp, ok := s.socket.(*net.TCPConn); s.sender.await(0) == nil && ok && s.serving.Err() == nil && tcp.CloseWrite() == nil {
		_ = tcp.SetReadDeadline(time.Now().Add(partingTime)) // the socket is closed next, whatever happens
		_, _ = io.Copy(io.Discard, tcp)
	}
}

func (s *session) dispatch(args []string) {
	c, refused := lookUp(args)
	switch {
	case refused != "":
	case s.in.stranger && c.flags&beforeAuth == 0:
		refused = "NOAUTH Authentication required."
	case s.tx.open && c.flags&unqueued == 0:
		refused = s.enqueue(c, args)
	case c.local != nil:
		s.settle()
		c.local(s, args, &s.out)
	case c.fold == single || c.fold == sum && len(args) == 2:
		s.submit(task{command: c, args: args, key: args[1]})
	default:
		s.spread(c, args)
	}
	if refused != "" {
		s.settle()
		s.out.refuse(refused)
		s.tx.spoiled = s.tx.open
	}
}

// submit adds a task to the wave.
func (s *session) submit(t task) {
	if s.wave.add(t, s.out.resp3); s.wave.full() {
		s.settle()
	}
}

// settle carries out the wave, and writes its replies.
func (s *session) settle() {
	s.wave.run(s.ctx, s.db, func(reply []byte) {
		if s.out.buf = append(s.out.buf, reply...); len(s.out.buf) >= smallBytes {
			s.flush()
		}
	})
}

// spread carries out a command of several keys, as one command for each.
func (s *session) spread(c *command, args []string) {
	s.settle()
	refused := c.whole(args)
	for part := range c.parts(args) { // before any of them has taken effect
		refused = cmp.Or(refused, checkSizes(part[1:]))
	}
	if refused != "" {
		s.out.refuse(refused)
		return
	}
	f := folder{fold: c.fold}
	for part := range c.parts(args) {
		if s.wave.add(task{command: c, args: part, key: part[1]}, s.out.resp3); s.wave.full() {
			if s.wave.run(s.ctx, s.db, f.add); f.refused != nil {
				break
			}
		}
	}
	s.wave.run(s.ctx, s.db, f.add)
	f.finish(&s.out)
}
