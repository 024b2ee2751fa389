package resp

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
)

// censusTimeout bounds what INFO waits for the DHT, since clients send it on connecting.
const censusTimeout = 1500 * time.Millisecond

func monitoringCommands() []command {
	return []command{
		{name: "info", arity: -1, local: (*session).info, across: func(v *view, args []string, out *writer) { v.g.info(v.ctx, v.db, args, out) }},
		{name: "memory", arity: -2, keys: keySpec{first: 2, last: 2, step: 1}, check: checkMemory, across: memoryUsage},
		{name: "wait", arity: 3, flags: notInScripts, local: (*session).wait},
	}
}

// shared is an answer of the DHT. Those who ask at the same time share one request.
type shared[Answer any] struct {
	mu           sync.Mutex
	began, ended time.Time
	answer       Answer
	err          error
}

// get returns an answer that was asked for since some time, or a failure that came since then.
func (s *shared[Answer]) get(ctx context.Context, since time.Time, ask func(context.Context) (Answer, error)) (Answer, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.began.Before(since) && (s.err == nil || s.ended.Before(since)) {
		ctx, cancel := context.WithTimeout(ctx, censusTimeout)
		defer cancel()
		s.began = time.Now()
		s.answer, s.err = ask(ctx)
		s.ended = time.Now()
	}
	return s.answer, s.err
}

// infoPage is the reply to INFO, while it is being written.
type infoPage struct {
	g  *Gateway
	db *database
	// tables asks the DHT the first time that it is called.
	tables func() ([]client.TableInfo, error)
	text   strings.Builder
}

var infoSections = []struct {
	name  string
	write func(*infoPage)
}{
	{"Server", (*infoPage).server}, {"Clients", (*infoPage).clients}, {"Memory", (*infoPage).memory},
	{"Persistence", func(p *infoPage) { p.linef("loading:0\r\nrdb_bgsave_in_progress:0\r\naof_rewrite_in_progress:0") }},
	{"Stats", (*infoPage).stats},
	{"Replication", func(p *infoPage) { p.linef("role:master\r\nconnected_slaves:0") }},
	{"Commandstats", (*infoPage).commandStats},
	{"Cluster", func(p *infoPage) { p.linef("cluster_enabled:0") }},
	{"Keyspace", (*infoPage).keyspace},
}

func (s *session) info(args []string, out *writer) { s.g.info(s.ctx, s.db, args, out) }

// info leaves out the lines that need the DHT if that does not answer.
func (g *Gateway) info(ctx context.Context, db *database, args []string, out *writer) {
	p := infoPage{g: g, db: db}
	p.tables = sync.OnceValues(func() ([]client.TableInfo, error) { return g.tables.get(ctx, time.Now(), g.client.Tables) })
	asked := func(name string) bool {
		return slices.ContainsFunc(args[1:], func(arg string) bool { return is(arg, name) })
	}
	for _, section := range infoSections {
		usual := section.name != "Commandstats" && (len(args) == 1 || asked("default"))
		if usual || asked(section.name) || asked("all") || asked("everything") {
			if p.text.Len() > 0 {
				p.linef("")
			}
			p.linef("# %s", section.name)
			section.write(&p)
		}
	}
	out.page(p.text.String())
}

func (p *infoPage) linef(format string, args ...any) { fmt.Fprintf(&p.text, format+"\r\n", args...) }

func (p *infoPage) server() {
	p.linef("redis_version:%s\r\nserver_name:ringdht\r\nredis_mode:standalone", redisVersion)
	p.linef("process_id:%d", os.Getpid())
	p.linef("uptime_in_seconds:%d", int(time.Since(p.g.started).Seconds()))
}

func (p *infoPage) clients() {
	p.linef("connected_clients:%d\r\nmaxclients:%d\r\nblocked_clients:0", p.g.connections.Load(), p.g.maxConnections)
}

// total adds up the tables of the databases. It is false if the DHT did not answer.
func (p *infoPage) total() (sum client.TableInfo, ok bool) {
	tables, err := p.tables()
	for _, t := range tables {
		for n := range p.g.databases {
			if p.g.databases[n].name == t.Name {
				sum.Memory, sum.Evictions = sum.Memory+t.Memory, sum.Evictions+t.Evictions
				break
			}
		}
	}
	return sum, err == nil
}

func (p *infoPage) memory() {
	if sum, ok := p.total(); ok {
		p.linef("used_memory:%d\r\nused_memory_human:%.2fM", sum.Memory, float64(sum.Memory)/(1<<20))
	}
	p.linef("number_of_cached_scripts:%d", p.g.scripts.count())
	p.linef("maxmemory_policy:%s", p.db.evictionPolicy())
}

func (p *infoPage) stats() {
	s := &p.g.stats
	calls, failures := int64(0), s.unknown.Load()
	for i := range s.commands {
		calls += s.commands[i].calls.Load()
		failures += s.commands[i].rejected.Load() + s.commands[i].failed.Load()
	}
	p.linef("total_connections_received:%d\r\nrejected_connections:%d", p.g.lastID.Load(), s.rejectedConnections.Load())
	p.linef("total_commands_processed:%d\r\ntotal_error_replies:%d", calls, failures)
	p.linef("keyspace_hits:%d\r\nkeyspace_misses:%d", s.hits.Load(), s.misses.Load())
	if sum, ok := p.total(); ok {
		p.linef("evicted_keys:%d", sum.Evictions)
	}
}

func (p *infoPage) commandStats() {
	for _, name := range slices.Sorted(maps.Keys(commands)) {
		s := &p.g.stats.commands[commands[name].id]
		calls, rejected, micros := s.calls.Load(), s.rejected.Load(), s.nanoseconds.Load()/1000
		if calls+rejected > 0 {
			p.linef("cmdstat_%s:calls=%d,usec=%d,usec_per_call=%.2f,rejected_calls=%d,failed_calls=%d",
				name, calls, micros, float64(micros)/float64(max(calls, 1)), rejected, s.failed.Load())
		}
	}
}

// keyspace gives no number for the keys that expire, which the DHT does not count.
// Without the field, redis_exporter would drop the line.
func (p *infoPage) keyspace() {
	tables, err := p.tables()
	for n := 0; n < Databases && err == nil; n++ {
		for _, t := range tables {
			if t.Name == p.g.databases[n].name && t.Records > 0 {
				p.linef("db%d:keys=%d,expires=nan", n, t.Records)
			}
		}
	}
}

func checkMemory(args []string) refusal {
	switch {
	case !is(args[1], "usage"):
		return errSubcommand(args, "USAGE")
	case len(args) < 3:
		return errArity("memory|usage")
	}
	return ""
}

// memoryUsage is the size of the record at one holder. SAMPLES makes no difference, for it is exact.
func memoryUsage(v *view, args []string, out *writer) {
	if len(args) > 3 && (len(args) != 5 || !is(args[3], "samples")) {
		out.refuse(errSyntax)
	} else if it := v.item(args[2]); it.exists() {
		out.count(len(args[2]) + it.Size())
	} else {
		out.null()
	}
}

// wait has nothing to wait for: a write is acknowledged only once every backup has it.
func (s *session) wait(args []string, out *writer) {
	_, isNumber := parseInt(args[1])
	timeout, isTimeout := parseInt(args[2])
	switch {
	case !isNumber:
		out.refuse(errNotInteger)
	case !isTimeout:
		out.refuse("ERR timeout is not an integer or out of range")
	case timeout < 0:
		out.refuse("ERR timeout is negative")
	default:
		status, err := s.g.status.get(s.ctx, time.Now().Add(-time.Second), s.g.client.Status)
		if status.View == nil {
			out.refuse(refusalOf(cmp.Or[error](err, client.ErrNoDHT)))
			return
		}
		holders := status.View.Copies() + 1
		for _, short := range status.ShortSpans {
			holders = min(holders, len(short.Holders))
		}
		out.count(max(holders-1, 0))
	}
}
