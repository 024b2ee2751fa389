package resp

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"time"
)

// session is one connection. One goroutine reads its commands, carries them out
// and writes their replies.
type session struct {
	g *Gateway
	// serving ends with the gateway. ctx does not, so a command that has begun is finished.
	serving, ctx context.Context
	socket       *net.TCPConn
	sender       *sender
	// stream is the sender, or TLS on top of it.
	stream   io.ReadWriter
	in       *parser
	out      writer
	pipeline pipeline
	// memory is for the transaction, and for the command being read if that is large.
	memory account

	id      int64
	name    string
	db      *database
	guesses int
	tx      transaction
	// ending is why no further command is taken.
	ending error
}

var errStalled = errors.New("the client does not send the rest of its command")

func newSession(ctx context.Context, g *Gateway, socket *net.TCPConn) *session {
	s := &session{g: g, serving: ctx, ctx: context.WithoutCancel(ctx), socket: socket, id: g.lastID.Add(1), db: &g.databases[0]}
	s.sender, s.memory = newSender(fastSocket(socket), &g.unread), account{budget: &g.commands}
	s.pipeline = pipeline{g: g, memory: account{budget: &g.reads}}
	s.stream, s.in = s.sender, newParser(s, s.reserve)
	s.in.unauthenticated = g.password != nil
	return s
}

func (s *session) serve() {
	// Read reports a socket that is closed, so setting a deadline needs no check.
	if s.in.unauthenticated || s.g.tls != nil {
		_ = s.socket.SetReadDeadline(time.Now().Add(authTimeout))
	}
	defer context.AfterFunc(s.serving, func() { _ = s.socket.SetReadDeadline(time.Now()) })()
	if s.g.tls != nil {
		s.ending = s.handshake()
	}
	for s.ending == nil {
		args, err := s.in.next()
		if err != nil {
			s.ending = cmp.Or(s.ending, err)
			break
		}
		s.dispatch(args)
		s.afterCommand()
	}
	s.runPipeline()
	s.in.reset()
	s.tx = transaction{}
	s.memory.close()
	if !errors.Is(s.ending, errHTTP) && !errors.Is(s.ending, errUnread) {
		s.linger()
	}
	_ = s.socket.Close() // there is nobody left to tell
}

func (s *session) handshake() error {
	secure := tls.Server(s.sender, s.g.tls)
	err := secure.Handshake()
	if header, ok := errors.AsType[tls.RecordHeaderError](err); ok && header.Conn != nil {
		return fatal("ERR this gateway speaks TLS; connect with rediss://, or redis-cli --tls")
	}
	if err == nil && !s.in.unauthenticated {
		_ = s.socket.SetReadDeadline(time.Time{}) // Read reports a closed socket
	}
	s.stream = secure
	return err
}

// reserve waits until there is memory for a large command.
func (s *session) reserve(bytes int) error {
	s.runPipeline()
	s.flush()
	if !s.memory.resize(s.tx.bytes + copies*bytes) {
		return fatal(errNoMemory)
	}
	return nil
}

// afterCommand gives back the memory of a large command or transaction once it is
// carried out, and takes that for a transaction which has become large.
func (s *session) afterCommand() {
	need := s.tx.bytes
	if need <= smallBytes {
		need = 0
	}
	if need != s.memory.held {
		s.runPipeline()
		s.in.reset()
		if !s.memory.resize(need) {
			s.ending = fatal(errNoMemory)
		}
	}
	if len(s.out.buf) >= smallBytes {
		s.flush()
	}
}

// Read is the parser's way to the socket. Whatever has been read so far is a
// pipeline, which is answered before the session waits for more.
func (s *session) Read(p []byte) (int, error) {
	s.runPipeline()
	s.flush()
	if s.in.reserved > 0 && !s.in.unauthenticated {
		return s.readWhileHolding(p)
	}
	if err := cmp.Or(s.ending, s.serving.Err()); err != nil {
		return 0, err
	}
	return s.stream.Read(p)
}

// readWhileHolding gives up on a client that stalls while others wait for its memory.
func (s *session) readWhileHolding(p []byte) (int, error) {
	defer func() { _ = s.socket.SetReadDeadline(time.Time{}) }() // Read reports a closed socket
	for {
		_ = s.socket.SetReadDeadline(time.Now().Add(stallTime)) // likewise
		if err := cmp.Or(s.ending, s.serving.Err()); err != nil {
			return 0, err
		}
		n, err := s.stream.Read(p)
		if n > 0 || !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if s.g.commands.contended() {
			return 0, errStalled
		}
	}
}

func (s *session) flush() {
	s.send(s.out.buf)
	s.out.reset(2 * smallBytes)
}

func (s *session) send(data []byte) {
	if len(data) > 0 && !errors.Is(s.ending, errUnread) {
		_, err := s.stream.Write(data)
		s.ending = cmp.Or(err, s.ending)
	}
}

// linger sends the last replies. Closing a socket with unread input would reset it,
// and they could be lost, so it lets the client finish for a moment.
func (s *session) linger() {
	if reason, ok := errors.AsType[fatal](s.ending); ok {
		s.out.refuse(refusal(reason))
	}
	s.flush()
	if secure, ok := s.stream.(*tls.Conn); ok {
		_ = secure.CloseWrite() // the socket is closed next, whatever happens
	}
	if s.sender.await(0, lingerTime) == nil && s.serving.Err() == nil && s.socket.CloseWrite() == nil {
		_ = s.socket.SetReadDeadline(time.Now().Add(lingerTime)) // likewise
		_, _ = io.Copy(io.Discard, s.socket)
	}
}

func (s *session) dispatch(args []string) {
	c, refused := lookUp(args)
	switch {
	case refused != "":
	case s.in.unauthenticated && c.flags&beforeAuth == 0:
		refused = "NOAUTH Authentication required."
	case s.tx.open && c.flags&unqueued == 0:
		refused = s.enqueue(c, args)
	case c.flags&inPipeline != 0:
		c.local(s, args, s.replies())
	case c.local != nil:
		s.runPipeline()
		began, start := time.Now(), len(s.out.buf)
		c.local(s, args, &s.out)
		s.g.stats.called(c, s.out.buf[start:], time.Since(began))
	case c.fold != single && len(args) != 1+c.step():
		s.runMultiKey(c, args)
	default:
		s.submit(c, args)
	}
	if refused != "" {
		s.runPipeline()
		s.out.refuse(refused)
		s.tx.spoiled = s.tx.open
		s.g.stats.rejected(c)
	}
}

// replies returns where to write a reply that is known before the pipeline has run.
func (s *session) replies() *writer {
	if n := len(s.pipeline.tasks); n > 0 {
		return &s.pipeline.tasks[n-1].trailer
	}
	return &s.out
}

// submit adds a command to the pipeline. One that names no key may use any, so it runs alone.
func (s *session) submit(c *command, args []string) {
	alone := !c.namesKeys(args)
	if alone {
		s.runPipeline()
	}
	if c.flags&hasSource != 0 { // an EVALSHA that follows it in the pipeline may run first
		_, _ = s.g.scripts.load(args[1]) // the job reports what is wrong
	}
	s.pipeline.add(c, s.db, args, s.out.resp3)
	if alone || s.pipeline.full() {
		s.runPipeline()
	}
}

// runPipeline carries out the pipeline, and writes its replies.
func (s *session) runPipeline() { s.pipeline.run(s.ctx, s.show) }

func (s *session) show(t *task) {
	if t.selected != nil {
		s.db = t.selected
	}
	s.write(t.out.buf)
	s.write(t.trailer.buf)
}

// write collects small replies, and sends a large one without copying it.
func (s *session) write(reply []byte) {
	if len(s.out.buf)+len(reply) > smallBytes {
		s.flush()
	}
	if len(reply) > smallBytes {
		s.send(reply)
	} else {
		s.out.buf = append(s.out.buf, reply...)
	}
}
