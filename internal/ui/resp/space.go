package resp

import (
	"errors"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
)

// maxCount bounds the keys that one SCAN looks at.
const maxCount = 10_000

// spaceCommands are about all the keys of a database.
func spaceCommands() []command {
	return []command{
		{name: "select", arity: 2, flags: alone, local: (*session).selectDB},
		{name: "scan", arity: -2, flags: alone, local: (*session).scan},
		{name: "keys", arity: 2, flags: alone, local: (*session).keys},
		{name: "dbsize", arity: 1, flags: alone, local: (*session).dbsize},
		{name: "flushdb", arity: -1, flags: alone | writes, local: (*session).flushdb},
		{name: "flushall", arity: -1, flags: alone | writes, local: (*session).flushall},
	}
}

func (s *session) selectDB(args []string, out *writer) {
	switch n, ok := parseInt(args[1]); {
	case !ok:
		out.refuse(errNotInteger)
	case n < 0 || n >= Databases:
		out.refuse("ERR DB index is out of range")
	default:
		s.db = &s.g.databases[n]
		out.ok()
	}
}

// failed refuses the command after any error but that of a missing table, which is empty.
func (s *session) failed(err error, out *writer) bool {
	if s.db.note(err); err == nil || errors.Is(err, client.ErrNotFound) {
		return false
	}
	out.refuse(refusalOf(err))
	return true
}

// scanOptions are those of SCAN. An empty kind is any.
type scanOptions struct {
	pattern string
	kind    kind
	count   int64
}

func parseScanOptions(args []string) (scanOptions, refusal) {
	o := scanOptions{pattern: "*", count: 10}
	for ; len(args) > 0; args = args[2:] {
		var ok bool
		switch {
		case len(args) == 1:
			return o, errSyntax
		case is(args[0], "match"):
			o.pattern = args[1]
		case is(args[0], "type"):
			o.kind = kind(strings.ToLower(clip(args[1])))
		case !is(args[0], "count"):
			return o, errSyntax
		default:
			if o.count, ok = parseInt(args[1]); !ok {
				return o, errNotInteger
			} else if o.count < 1 {
				return o, errSyntax
			}
		}
	}
	return o, checkPattern(o.pattern)
}

func (s *session) scan(args []string, out *writer) {
	cursor, err := strconv.ParseUint(args[1], 10, 64)
	o, refused := parseScanOptions(args[2:])
	if err != nil {
		refused = "ERR invalid cursor"
	}
	if refused != "" {
		out.refuse(refused)
		return
	}
	var page client.Page
	table, err := s.db.open(s.ctx)
	if err == nil {
		page, err = table.ScanPage(s.ctx, client.Filter{KeysOnly: o.kind == ""}, client.Cursor(cursor), int(min(o.count, maxCount)))
	}
	if s.failed(err, out) {
		return
	}
	var keys []string
	for _, r := range page.Records {
		var it item
		if o.kind != "" {
			it.load(&client.Result{Record: r, Found: true}, table.text)
		}
		if it.kind == o.kind && matches(o.pattern, r.Key) {
			keys = append(keys, r.Key)
		}
	}
	out.array(2)
	out.bulk(page.Next.String())
	out.bulks(keys)
}

func (s *session) keys(args []string, out *writer) {
	if refused := checkPattern(args[1]); refused != "" {
		out.refuse(refused)
		return
	}
	table, err := s.db.open(s.ctx)
	if s.failed(err, out) {
		return
	}
	var found writer
	count := 0
	for r, err := range table.Scan(s.ctx, client.Filter{KeysOnly: true}) {
		if s.failed(err, out) {
			return
		}
		if err == nil && matches(args[1], r.Key) {
			found.bulk(r.Key)
			count++
		}
		if len(found.buf) > maxUnreadBytes {
			out.refuse(errReplyTooLarge)
			return
		}
	}
	out.array(count)
	out.buf = append(out.buf, found.buf...)
}

func (s *session) dbsize(_ []string, out *writer) {
	tables, err := s.db.c.Tables(s.ctx)
	if s.failed(err, out) {
		return
	}
	records := 0
	for _, t := range tables {
		if t.Name == s.db.c.Table(s.db.name).Name() {
			records = t.Records
		}
	}
	out.count(records)
}

// mayFlush refuses any option but SYNC and ASYNC, which make no difference here.
func mayFlush(args []string, out *writer) bool {
	if len(args) > 2 || len(args) == 2 && !is(args[1], "sync") && !is(args[1], "async") {
		out.refuse(errSyntax)
		return false
	}
	return true
}

func (s *session) flushdb(args []string, out *writer) {
	if !mayFlush(args, out) {
		return
	}
	switch table, err := s.db.flush(s.ctx); {
	case s.failed(err, out):
	case table.text:
		out.refuse(table.readOnly())
	default:
		out.ok()
	}
}

func (s *session) flushall(args []string, out *writer) {
	if !mayFlush(args, out) {
		return
	}
	for n := range s.g.databases {
		if _, err := s.g.databases[n].flush(s.ctx); s.failed(err, out) {
			return
		}
	}
	out.ok()
}
