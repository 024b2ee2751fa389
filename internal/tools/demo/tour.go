package demo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

const (
	peerCount = 5
	ringSize  = 3
	// portTries allows for other programs taking a free port first.
	portTries = 5
	// tracedRecords is how many of a dead member's records are queried under a
	// trace, in which all of them would bury the rest.
	tracedRecords = 3
)

// tour is the script.
type tour struct {
	typist
	want   *expectation
	server netip.AddrPort
	// peers are those alive.
	peers []*process
	left  *process
}

func newTour(ctx context.Context, cfg Config) (*tour, error) {
	want, err := newExpectation(cfg.Overlay, cfg.Table)
	return &tour{typist: typist{fleet: &fleet{ctx: ctx, cfg: cfg, processes: map[string]*process{}}}, want: want}, err
}

func (t *tour) run() error {
	for _, step := range []func() error{
		t.connect, t.startServer, t.register, t.setUp, t.hitAndMiss, t.leave, t.join, t.kill, t.tearDown, t.deregister,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	t.say("")
	return nil
}

func (t *tour) connect() error {
	for _, host := range t.fleet.cfg.Hosts {
		if err := t.fleet.connect(host); err != nil {
			return err
		}
	}
	return nil
}

func (t *tour) startServer() (err error) {
	t.step("Start a server and %d peers, and register them", peerCount)
	server := t.fleet.place("server")
	var line string
	for range portTries {
		if t.server, err = t.fleet.freeAddr(server); err != nil {
			return err
		}
		t.fleet.start(server, "dhtserver", strconv.Itoa(int(t.server.Port())), "--bind", t.server.Addr().String())
		if line, err = t.fleet.await(server, verbStdout); !errors.Is(err, errEnded) {
			break
		}
	}
	if err != nil {
		return err
	}
	if t.say("   server: %s", line); line != "listening on "+t.server.String() {
		return wrong("the server should be listening on %s", t.server)
	}
	return nil
}

func (t *tour) register() error {
	for i := range peerCount {
		p := t.fleet.place(string(text.NthName(i)))
		t.peers = append(t.peers, p)
		t.fleet.start(p, "dhtpeer", t.server.Addr().String(), strconv.Itoa(int(t.server.Port())), "--json")
		if err := t.registerOne(p); err != nil {
			return err
		}
	}
	return nil
}

func (t *tour) registerOne(p *process) error {
	for try := 1; ; try++ {
		addr, err := t.fleet.freeAddr(p)
		if err != nil {
			return err
		}
		got, err := t.doBriefly(p, fmt.Sprintf("register %s %s %d", p.name, addr.Addr(), addr.Port()))
		if got.Reason != protocol.AddressTaken || try == portTries {
			return err
		}
	}
}

func (t *tour) setUp() error {
	cfg := t.fleet.cfg
	t.step("Build a ring of %d, and store %s in it", ringSize, cmp.Or(cfg.DataPath, "the country table"))
	leader := t.peers[0]
	command := fmt.Sprintf("setup-dht %d %s", ringSize, leader.name)
	if t.want.view.Overlay != ring.Ring {
		command += " --overlay " + string(t.want.view.Overlay)
	}
	if cfg.DataPath != "" {
		command += " --data " + grammar.Quote(cfg.DataPath)
	}
	for _, column := range cfg.Keys {
		command += " --key=" + grammar.Quote(column)
	}
	got, err := t.do(leader, command)
	if err != nil {
		return err
	}
	if got.Records != len(t.want.keys) {
		return wrong("setup-dht stored %d records, not %d", got.Records, len(t.want.keys))
	}
	// The server drafts at random, so the members are learnt by walking to the right.
	var members []ring.Member
	for p := leader; len(members) < ringSize; p = t.peer(got.Right) {
		if p == nil {
			return wrong("the ring goes %v and then to %q, who is no peer", members, got.Right)
		}
		members = append(members, ring.Member{Name: ring.Name(p.name)})
		poll(t.fleet.ctx, settleTime, func() bool {
			got, err = t.ask(p, "status")
			return err != nil || got.Right != ""
		})
		if err != nil {
			return err
		}
	}
	t.want.view.Seat(members)
	return t.survey()
}

func (t *tour) hitAndMiss() error {
	t.step("Query from outside the ring: a hit and a miss")
	requester := t.free()[0]
	key := t.want.present("Aruba", 0)
	command := fmt.Sprintf("query-dht %s %s", requester.name, typed(key))
	t.prompt(requester, command)
	got, err := t.ask(requester, command)
	if err != nil {
		return err
	}
	for _, column := range t.want.columns {
		if value := got.Record[column]; value != "" {
			t.say("     %-15s %s", column, value)
		}
	}
	t.result(got)
	if err := t.check(key, got); err != nil {
		return err
	}
	return t.query(requester, t.want.absent())
}

func (t *tour) leave() error {
	t.left = t.peer(t.want.name(1))
	t.step("%s leaves, and the others take over the records", t.left.name)
	if _, err := t.do(t.left, "leave-dht "+t.left.name); err != nil {
		return err
	}
	t.want.remove(ring.Name(t.left.name), true)
	return t.surveyAndQuery(t.left)
}

func (t *tour) join() error {
	free := t.free()
	newcomer := free[slices.IndexFunc(free, func(p *process) bool { return p != t.left })]
	t.step("%s joins, and gets a share", newcomer.name)
	if _, err := t.do(newcomer, "join-dht "+newcomer.name); err != nil {
		return err
	}
	t.want.view.Add(ring.Member{Name: ring.Name(newcomer.name)})
	return t.surveyAndQuery(t.left)
}

func (t *tour) kill() error {
	const id = 1
	victim, keys, requester := t.peer(t.want.name(id)), t.want.ownedBy(id), t.left
	t.step("%s is killed, with no chance to hand over %s", victim.name, text.Count(len(keys), "record"))
	keys = slices.DeleteFunc(keys, func(key string) bool { return t.want.records[key] == nil })
	killed := time.Now()
	victim.send(note{Verb: verbKill})
	if _, err := t.fleet.await(victim, verbExit); err != nil {
		return err
	}
	t.peers = slices.DeleteFunc(t.peers, func(p *process) bool { return p == victim })
	t.want.remove(ring.Name(victim.name), false)
	if len(keys) == 0 { // a small table may leave a member with no record
		return t.survey()
	}
	if err := t.query(requester, keys[0]); err != nil {
		return err
	}
	took := time.Since(killed)
	if cfg := t.fleet.cfg; cfg.Level != trace.Off || cfg.TraceFile != nil {
		keys = keys[:min(tracedRecords, len(keys))]
	}
	for _, key := range keys[1:] {
		got, err := t.ask(requester, "query "+typed(key))
		if err == nil {
			err = t.check(key, got)
		}
		if err != nil {
			return err
		}
	}
	t.say("   The backups had mended the ring %.1f s after the kill. %d more of those records were queried: all right.", took.Seconds(), len(keys)-1)
	return t.survey()
}

func (t *tour) tearDown() error {
	t.step("Tear the ring down, and deregister")
	leader := t.peer(t.want.name(0))
	_, err := t.do(leader, "teardown-dht "+leader.name)
	t.want.view.Members = nil
	if err != nil {
		return err
	}
	got, err := t.ask(t.left, "query Aruba")
	if err == nil && got.Reason != protocol.NoDHT {
		return wrong("a query after the teardown should get NO_DHT, but got: %s", got.line())
	}
	t.checked++
	return err
}

func (t *tour) deregister() error {
	for _, p := range t.peers {
		if _, err := t.doBriefly(p, "deregister "+p.name); err != nil {
			return err
		}
	}
	for _, p := range t.peers {
		if outcome, err := t.fleet.await(p, verbExit); err != nil {
			return err
		} else if outcome != "" {
			return wrong("%s should exit with status 0 after deregister, not with %s", p.name, outcome)
		}
	}
	return nil
}

func (t *tour) peer(name ring.Name) *process {
	if i := slices.IndexFunc(t.peers, func(p *process) bool { return p.name == string(name) }); i >= 0 {
		return t.peers[i]
	}
	return nil
}

func (t *tour) free() []*process {
	return slices.DeleteFunc(slices.Clone(t.peers), func(p *process) bool {
		_, member := t.want.view.Named(ring.Name(p.name))
		return member
	})
}

// typed quotes a key if the shell would take its own first character for a quote.
func typed(key string) string {
	if grammar.Unquote(key) != key {
		return grammar.Quote(key)
	}
	return key
}

func (t *tour) check(key string, got answer) error {
	t.checked++
	return t.want.checkQuery(key, got)
}

func (t *tour) query(requester *process, key string) error {
	t.prompt(requester, "query "+typed(key))
	got, err := t.ask(requester, "query "+typed(key))
	if err != nil {
		return err
	}
	t.result(got)
	return t.check(key, got)
}

func (t *tour) surveyAndQuery(requester *process) error {
	keys := []string{t.want.present("Canada", 0.5), t.want.present("Kingdom of Spain", 1)}
	err := t.survey()
	for i := 0; err == nil && i < len(keys); i++ {
		err = t.query(requester, keys[i])
	}
	return err
}

// survey checks every member's status, and draws the ring.
func (t *tour) survey() (err error) {
	var members []string
	for id, m := range t.want.view.Members {
		var got answer
		poll(t.fleet.ctx, settleTime, func() bool {
			if got, err = t.ask(t.peer(m.Name), "status"); err != nil {
				return true
			}
			err = t.want.checkMember(ring.ID(id), got)
			return err == nil
		})
		if err != nil {
			return err
		}
		t.checked++
		members = append(members, fmt.Sprintf("%s (id %d, %s)", m.Name, got.ID, text.Count(got.Records, "record")))
	}
	t.say("   ring: %s", strings.Join(members, " → "))
	return nil
}
