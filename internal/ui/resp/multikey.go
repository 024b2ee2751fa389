package resp

import (
	"bytes"
	"cmp"
	"errors"
	"iter"
	"slices"

	"github.com/ringdht/ringdht/pkg/client"
)

// fold says how the replies for the keys of one command become its reply.
type fold uint8

const (
	// single commands are not made of one command for each key.
	single fold = iota
	sum
	list
	// allOK commands have a value after each key.
	allOK
)

// runMultiKey carries out a command such as MGET, MSET or DEL atomically. If it is too large
// for that, or the DHT is too old, it is carried out for each key by itself.
func (s *session) runMultiKey(c *command, args []string) {
	s.runPipeline()
	refused := c.whole(args)
	for part := range c.parts(args) { // before any of them has taken effect
		refused = cmp.Or(refused, checkSizes(part[1:]))
	}
	if refused != "" {
		s.out.refuse(refused)
		return
	}
	atomic := true
	s.pipeline.add(c, s.db, args, s.out.resp3)
	s.pipeline.run(s.ctx, func(t *task) {
		atomic = !needsSplitting(c, t.err)
		if atomic {
			s.show(t)
		}
	})
	if !atomic {
		s.runKeyByKey(c, args)
	}
}

func needsSplitting(c *command, err error) bool {
	return errors.Is(err, errTooManyKeys) || errors.Is(err, errViewTooLarge) || errors.Is(err, client.ErrTooLarge) ||
		errors.Is(err, client.ErrBadRequest) || c.fold != allOK && errors.Is(err, client.ErrFull)
}

func (s *session) runKeyByKey(c *command, args []string) {
	f := merger{fold: c.fold}
	held := s.memory.held
	collect := func(t *task) { f.add(t.out.buf) }
	for part := range c.parts(args) {
		s.pipeline.add(c, s.db, part, s.out.resp3).isPart = true
		if !s.pipeline.full() {
			continue
		}
		s.pipeline.run(s.ctx, collect)
		if size := cap(f.items); size > smallBytes && !s.memory.resize(held+size) {
			f.refuse(errNoMemory)
		}
		if f.refused != nil {
			break
		}
	}
	s.pipeline.run(s.ctx, collect)
	if c.fold == list && f.refused == nil {
		s.out.array(f.count)
		s.write(f.items)
		return
	}
	f.finish(&s.out)
}

// step is how many arguments go with each key.
func (c *command) step() int {
	if c.fold == allOK {
		return 2
	}
	return 1
}

// parts yields the command once for each of its keys.
func (c *command) parts(args []string) iter.Seq[[]string] {
	return func(yield func([]string) bool) {
		if c.fold == single {
			yield(args)
			return
		}
		for part := range slices.Chunk(args[1:], c.step()) {
			if !yield(append([]string{args[0]}, part...)) {
				return
			}
		}
	}
}

// whole refuses a command whose last key lacks its value.
func (c *command) whole(args []string) refusal {
	if (len(args)-1)%c.step() != 0 {
		return errArity(c.name)
	}
	return ""
}

// merger makes one reply of those for each key. The first error stands for all.
type merger struct {
	fold    fold
	count   int
	items   []byte
	refused []byte
}

func (f *merger) add(reply []byte) {
	switch {
	case f.refused != nil:
	case reply[0] == '-':
		f.refused = bytes.Clone(reply)
	case f.fold == list && len(f.items)+len(reply) > maxUnreadBytes:
		f.refuse(errReplyTooLarge)
	case f.fold == list:
		f.items, f.count = append(f.items, reply[len("*1\r\n"):]...), f.count+1
	case string(reply) == ":1\r\n":
		f.count++
	}
}

func (f *merger) refuse(r refusal) {
	var w writer
	w.refuse(r)
	f.refused = w.buf
}

// finish writes the reply, unless that is a list.
func (f *merger) finish(out *writer) {
	switch {
	case f.refused != nil:
		out.buf = append(out.buf, f.refused...)
	case f.fold == sum:
		out.count(f.count)
	default:
		out.ok()
	}
}
