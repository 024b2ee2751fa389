package resp

import (
	"errors"

	"github.com/ringdht/ringdht/pkg/client"
)

// transaction is what a session has watched and queued. It is about one key, so
// EXEC is one read and one write that depends on the version read.
type transaction struct {
	// open is set by MULTI, and spoiled by a command that could not be queued.
	open, spoiled bool
	queue         []queued
	bytes         int
	// watched is the database of the watched key, or nil.
	watched *database
	key     string
	version client.Version
}

type queued struct {
	command *command
	args    []string
}

func transactionCommands() []command {
	return []command{
		{name: "multi", arity: 1, flags: unqueued, local: (*session).multi},
		{name: "exec", arity: 1, flags: unqueued, local: (*session).exec},
		{name: "discard", arity: 1, flags: unqueued, local: (*session).discard},
		{name: "watch", arity: -2, flags: unqueued, local: (*session).watch},
		{name: "unwatch", arity: 1, local: func(s *session, _ []string, out *writer) {
			s.tx.watched = nil
			out.ok()
		}},
	}
}

func (s *session) multi(_ []string, out *writer) {
	if s.tx.open {
		out.refuse("ERR MULTI calls can not be nested")
		return
	}
	s.tx.open = true
	out.ok()
}

func (s *session) discard(_ []string, out *writer) {
	if !s.tx.open {
		out.refuse("ERR DISCARD without MULTI")
		return
	}
	s.endTransaction()
	out.ok()
}

func (s *session) endTransaction() {
	s.g.held.give(s.tx.bytes)
	s.tx = transaction{}
}

func (s *session) enqueue(c *command, args []string) refusal {
	const overhead = 32 // of a command, and of each argument
	size := overhead
	for _, arg := range args {
		size += overhead + len(arg)
	}
	switch {
	case c.flags&alone != 0:
		return "ERR Command not allowed inside a transaction"
	case s.tx.bytes+size > maxCommandBytes:
		return "ERR the transaction is larger than 16 MiB"
	case !s.g.held.take(size):
		return refusal(errNoMemory)
	}
	s.tx.queue, s.tx.bytes = append(s.tx.queue, queued{c, args}), s.tx.bytes+size
	s.out.status("QUEUED")
	return ""
}

func (s *session) watch(args []string, out *writer) {
	tx, key := &s.tx, args[1]
	if tx.open {
		out.refuse("ERR WATCH inside MULTI is not allowed")
		return
	}
	for _, other := range args[1:] {
		if other != key || tx.watched != nil && (tx.watched != s.db || tx.key != key) {
			out.refuse(errCrossSlot)
			return
		}
	}
	if tx.watched == nil {
		table, err := s.db.open(s.ctx)
		var record client.Record
		if err == nil {
			record, err = table.Get(s.ctx, key)
		}
		if err != nil && !errors.Is(err, client.ErrNotFound) {
			out.refuse(refusalOf(err))
			return
		}
		tx.watched, tx.key, tx.version = s.db, key, record.Version
	}
	out.ok()
}

func (s *session) exec(_ []string, out *writer) {
	tx := s.tx
	if !tx.open {
		out.refuse("ERR EXEC without MULTI")
		return
	}
	s.endTransaction()
	all := &command{apply: func(it *item, _ []string, out *writer) { s.replay(&tx, it, out) }}
	key, keyed, crossed := tx.key, tx.watched != nil, tx.watched != nil && tx.watched != s.db
	for _, q := range tx.queue {
		if all.flags |= q.command.flags & writes; q.command.local == nil && q.command.whole(q.args) == "" {
			for part := range q.command.parts(q.args) {
				key, keyed, crossed = part[1], true, crossed || keyed && part[1] != key
			}
		}
	}
	switch {
	case tx.spoiled:
		out.refuse("EXECABORT Transaction discarded because of previous errors.")
	case crossed:
		out.refuse(errCrossSlot)
	case keyed:
		s.submit(task{command: all, key: key})
		s.settle()
	default:
		s.replay(&tx, nil, out)
	}
}

// replay applies the queue to its key's item.
func (s *session) replay(tx *transaction, it *item, out *writer) {
	if tx.watched != nil && it.version != tx.version {
		out.nullArray()
		return
	}
	start := len(out.buf)
	out.array(len(tx.queue))
	for _, q := range tx.queue {
		switch c := q.command; {
		case c.local != nil:
			c.local(s, q.args, out)
		case c.fold == single:
			c.apply(it, q.args, out)
		case c.whole(q.args) != "":
			out.refuse(c.whole(q.args))
		default:
			f, one := folder{fold: c.fold}, writer{resp3: out.resp3}
			for part := range c.parts(q.args) {
				if one.buf = one.buf[:0]; f.refused == nil {
					c.apply(it, part, &one)
					f.add(one.buf)
				}
			}
			f.finish(out)
		}
		if len(out.buf)-start > maxUnreadBytes {
			out.buf = out.buf[:start]
			if out.refuse(errReplyTooLarge); it != nil {
				it.changed, it.retimed = false, false
			}
			return
		}
	}
}
