package resp

import (
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
)

// argumentBytes is the memory for a command or an argument, beside its text.
const argumentBytes = 32

// transaction is what a session has watched and queued. EXEC makes it one job.
type transaction struct {
	// open is set by MULTI, and spoiled by a command that could not be queued.
	open, spoiled bool
	queue         []queued
	watched       []watched
	bytes         int
	// session is set by EXEC, for the commands that are about the connection.
	session *session
}

type queued struct {
	command *command
	args    []string
}

// watched is a key with the version that WATCH saw.
type watched struct {
	id      keyID
	version client.Version
}

func transactionCommands() []command {
	return []command{
		{name: "multi", arity: 1, flags: unqueued | inPipeline, local: (*session).multi},
		{name: "exec", arity: 1, flags: unqueued | inPipeline, local: (*session).exec},
		{name: "discard", arity: 1, flags: unqueued, local: (*session).discard},
		{name: "watch", arity: -2, flags: unqueued, keys: allKeys, local: (*session).watch},
		{name: "unwatch", arity: 1, local: func(s *session, _ []string, out *writer) {
			s.tx = transaction{} // it is not open, or else this would have been queued
			out.ok()
		}},
	}
}

func (s *session) multi(_ []string, out *writer) {
	s.g.stats.called(commands["multi"], nil, 0)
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
	s.tx = transaction{}
	out.ok()
}

// keep counts a command that the transaction holds on to.
func (tx *transaction) keep(args []string) refusal {
	size := argumentBytes
	for _, arg := range args {
		size += argumentBytes + len(arg)
	}
	if tx.bytes+size > maxCommandBytes {
		return "ERR the transaction is larger than 16 MiB"
	}
	tx.bytes += size
	return ""
}

func (s *session) enqueue(c *command, args []string) refusal {
	if c.flags&neverQueued != 0 {
		return "ERR Command not allowed inside a transaction"
	}
	if refused := s.tx.keep(args); refused != "" {
		return refused
	}
	s.tx.queue = append(s.tx.queue, queued{c, args})
	s.replies().status("QUEUED")
	return ""
}

func (s *session) watch(args []string, out *writer) {
	if s.tx.open {
		out.refuse("ERR WATCH inside MULTI is not allowed")
		return
	}
	for _, key := range args[1:] {
		id := keyID{s.db, key}
		if slices.ContainsFunc(s.tx.watched, func(w watched) bool { return w.id == id }) {
			continue
		}
		if refused := s.watchKey(id); refused != "" {
			out.refuse(refused)
			return
		}
	}
	out.ok()
}

func (s *session) watchKey(id keyID) refusal {
	memory := account{budget: &s.g.reads}
	defer memory.close()
	switch {
	case len(s.tx.watched) == maxKeys:
		return errTooManyKeys
	case !memory.resize(readBytes):
		return errNoMemory
	}
	table, err := id.db.open(s.ctx)
	var record client.Record
	if err == nil {
		record, err = s.g.client.Table(table.Name()).Get(s.ctx, id.key)
	}
	if err != nil && !table.lacks(err) {
		return refusalOf(err)
	}
	id.key = strings.Clone(id.key) // the rest of its command is not counted
	refused := s.tx.keep([]string{id.key})
	if refused == "" {
		s.tx.watched = append(s.tx.watched, watched{id, record.Version})
	}
	return refused
}

func (s *session) exec(args []string, out *writer) {
	tx := s.tx
	if !tx.open {
		out.refuse("ERR EXEC without MULTI")
		return
	}
	s.tx = transaction{}
	if tx.spoiled {
		out.refuse("EXECABORT Transaction discarded because of previous errors.")
		return
	}
	// A command that names no key may use any, or the session itself.
	alone := slices.ContainsFunc(tx.queue, func(q queued) bool { return !q.command.namesKeys(q.args) })
	if alone {
		s.runPipeline()
	}
	tx.session = s
	s.pipeline.add(commands["exec"], s.db, args, s.out.resp3).tx = &tx
	if alone || s.pipeline.full() {
		s.runPipeline()
	}
}

// nameKeys tells a job the keys of its transaction.
func (tx *transaction) nameKeys(j *job) {
	for _, w := range tx.watched {
		j.nameKey(w.id, false)
	}
	db := j.db
	for _, q := range tx.queue {
		if q.command.name != "select" {
			j.nameKeys(q.command, db, q.args)
		} else if selected, refused := tx.session.g.database(q.args[1]); refused == "" {
			db = selected
		}
	}
}

// replay applies the queue to a view, unless a watched key has changed.
func (tx *transaction) replay(v *view, out *writer) {
	for _, w := range tx.watched {
		// An earlier job of the same group may have changed it, too.
		if e := v.use(w.id, false); e.version != w.version || e.changed || e.retimed {
			out.nullArray()
			return
		}
	}
	out.array(len(tx.queue))
	for _, q := range tx.queue {
		start := len(out.buf)
		switch {
		case v.err != nil:
			return
		case q.command.local != nil && q.command.across == nil:
			q.command.local(tx.session, q.args, out)
		default:
			v.execute(q.command, q.args, out)
		}
		v.job.tally.ran(q.command, out.buf[start:])
	}
	v.job.selected = v.db
}
