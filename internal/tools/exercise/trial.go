package exercise

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"os"
	"runtime"
	"slices"
	"strings"
	"time"
)

const (
	// startFactor times Config.Wait is how long a program may take over its first step.
	startFactor = 5
	// maxDatagrams is several times what any rule asks for.
	maxDatagrams = 1000
)

// trial is the run of one rule. Like a test, it ends its goroutine at the first failure.
type trial struct {
	Config
	ctx    context.Context
	random *rand.Rand
	words  map[string]bool

	program *process
	learner *host
	hosts   []*host
	// dataFile is removed when the trial is over.
	dataFile string
	arrivals chan arrival
	over     chan struct{}

	// pending are the datagrams that no step has taken yet. Each host has its own socket, so those
	// to different hosts may be out of order.
	pending []datagram
	// later, unless nil, picks out the datagrams that belong to a later step.
	later    func(datagram) bool
	received int
	// patience is how long the next step may take.
	patience time.Duration

	// sent describes the last input.
	sent string
	// causes describes each message that was sent to the program, for when it fails to pass one on.
	causes  map[string]string
	history []event
	failure *Failure
	err     error
}

func newTrial(ctx context.Context, cfg Config, random *rand.Rand) *trial {
	return &trial{
		Config: cfg, ctx: ctx, random: random, words: map[string]bool{}, causes: map[string]string{}, patience: startFactor * cfg.Wait,
		arrivals: make(chan arrival), over: make(chan struct{}),
	}
}

func (t *trial) run(check func(*trial)) (*Failure, error) {
	go func() {
		defer close(t.over)
		check(t)
		t.collect()
		t.expectSilence(0, "the steps of this rule were done, so there was nothing more to send")
	}()
	<-t.over
	if t.program != nil {
		t.program.stop()
	}
	for _, h := range t.hosts {
		if h.socket != nil {
			_ = h.socket.Close() // nothing is buffered for writing
		}
	}
	if t.dataFile != "" {
		t.err = errors.Join(t.err, os.Remove(t.dataFile))
	}
	if t.failure != nil {
		t.failure.Diagram, t.failure.Output = t.diagram(), t.program.lastLines()
	}
	return t.failure, t.err
}

// must ends the trial without a verdict if the checker itself is in trouble.
func (t *trial) must(err error) {
	if err != nil {
		t.err = err
		runtime.Goexit()
	}
}

func (t *trial) fail(expected, got, why string) {
	t.failure = &Failure{Sent: t.sent, Expected: expected, Got: got, Why: why}
	runtime.Goexit()
}

func (t *trial) start(env []string, args ...string) {
	var err error
	t.program, err = startProcess(slices.Concat(t.Command, args), env)
	t.must(err)
}

// send sends the program a message at its registered port.
func (t *trial) send(from *host, m message) { t.sendTo(t.learner.addr(), from, m) }

func (t *trial) sendTo(to netip.AddrPort, from *host, m message) {
	t.sent = fmt.Sprintf("from %s: %s", from.Name, m)
	t.causes[m.String()] = t.sent
	t.history = append(t.history, event{from, t.learner, m.label()})
	_, err := from.socket.WriteToUDPAddrPort([]byte(m.String()), to)
	t.must(err)
}

func (t *trial) typeLine(line string) {
	t.sent = "typed: " + line
	t.history = append(t.history, event{t.learner, t.learner, t.sent})
	t.program.typeLine(line)
}

func (t *trial) admit(a arrival) {
	if a.from == a.to.addr() {
		return // a marker that collect gave up on
	}
	if t.received++; t.received > maxDatagrams {
		t.fail("a few datagrams", fmt.Sprintf("more than %d", maxDatagrams), "every message is sent once; look for a loop that does not end")
	}
	if a.to.deaf {
		return
	}
	d := parse(a.to, a.raw)
	a.to.replyTo, t.pending = a.from, append(t.pending, d)
	t.history = append(t.history, event{t.learner, a.to, cmp.Or(strings.TrimSpace(d.message.label()), "(no message)")})
}

// collect takes in all that the program has sent so far. Each host sends
// itself a marker, which queues up behind whatever its socket holds.
func (t *trial) collect() {
	markers := 0
	for _, h := range t.hosts {
		if h.socket != nil {
			_, err := h.socket.WriteToUDPAddrPort([]byte{0}, h.addr())
			t.must(err)
			markers++
		}
	}
	for timeout := time.After(t.Wait); markers > 0; {
		select {
		case a := <-t.arrivals:
			if a.from == a.to.addr() {
				markers--
			}
			t.admit(a)
		case <-timeout:
			return
		}
	}
}

// errSilence is the outcome of a step that ran out of time.
var errSilence = errors.New("nothing")

// until hands datagrams to take until done holds. Its error says what happened instead.
func (t *trial) until(limit time.Duration, done func() bool, take func(datagram)) error {
	timeout := time.After(limit)
	var problem error
	for !done() {
		next := slices.IndexFunc(t.pending, func(d datagram) bool { return t.later == nil || !t.later(d) })
		if next >= 0 {
			d := t.pending[next]
			t.pending = slices.Delete(t.pending, next, next+1)
			take(d)
			continue
		}
		if problem != nil {
			return problem
		}
		select {
		case a := <-t.arrivals:
			t.admit(a)
		case <-t.program.wrote:
			if t.program.overflowed() {
				t.fail("a few lines of output", fmt.Sprintf("more than %d MiB", maxOutput>>20), "look for a loop that prints and does not end")
			}
		case <-t.program.ended:
			t.collect()
			problem = fmt.Errorf("the program ended (%s)", t.program.cmd.ProcessState)
		case <-timeout:
			problem = fmt.Errorf("%w within %v", errSilence, limit)
		case <-t.ctx.Done():
			t.must(t.ctx.Err())
		}
	}
	return nil
}

// step is until with the usual time limit.
func (t *trial) step(done func() bool, take func(datagram)) error {
	limit := t.patience
	t.patience = t.Wait
	return t.until(limit, done, take)
}

// want is a message that must come to a host. Without a host, it is one that must not be sent.
type want struct {
	to      *host
	message message
	why     string
}

func (w want) String() string {
	if w.to == nil {
		return fmt.Sprintf("no %s", w.message.label())
	}
	return fmt.Sprintf("to %s: %s", w.to.Name, w.message)
}

// distance is zero for the datagram that is wanted, and otherwise lowest for the likeliest attempt at it.
func (w want) distance(d datagram) (distance int) {
	if d.message.Type != w.message.Type {
		distance += 1000
	}
	if w.message.Record != nil && !slices.Contains(d.message.Record, w.message.Record[0]) {
		distance += 100
	}
	if w.to == nil {
		return distance + 10
	}
	if d.to != w.to {
		distance += 20
	}
	return distance + len(d.differences(w.message))
}

// expect waits for messages, in any order, and returns the last. Anything else fails the rule.
func (t *trial) expect(wants ...want) (last datagram) {
	wants = slices.Clone(wants)
	missing := func() int { return slices.IndexFunc(wants, func(w want) bool { return w.to != nil }) }
	var seen []want
	err := t.step(func() bool { return missing() < 0 }, func(d datagram) {
		nearest := 0
		for i, w := range wants {
			if w.distance(d) < wants[nearest].distance(d) {
				nearest = i
			}
		}
		w := wants[nearest]
		if w.distance(d) == 0 {
			last, seen, wants = d, append(seen, w), slices.Delete(wants, nearest, nearest+1)
			return
		}
		if slices.ContainsFunc(seen, func(earlier want) bool { return earlier.distance(d) == 0 }) {
			t.fail("this message only once", d.String(), "every message is sent once, for none is lost on loopback")
		}
		got := d.String()
		if differences := d.differences(w.message); w.to != nil && len(differences) > 0 {
			got += " (" + strings.Join(differences, "; ") + ")"
		}
		if d.fields == nil {
			w.why = "a datagram holds one JSON object, as a JSON library writes it"
		} else if d.to == w.to && d.message.Type == w.message.Type {
			w.why = "the message came to the right host, but a field differs; " + w.why
		}
		t.miss(w, got)
	})
	if err != nil {
		got := err.Error()
		if len(t.pending) > 0 {
			got += "; but this came, which belongs to a later step: " + t.pending[0].String()
		}
		w := wants[missing()]
		if t.program.hasEnded() {
			w.why = "the program must keep running; its output may say why it ended"
		}
		t.miss(w, got)
	}
	return last
}

// miss fails the rule for a message that did not come as it should.
func (t *trial) miss(w want, got string) {
	if w.to != nil {
		t.history = append(t.history, event{t.learner, w.to, expectedLabel + w.message.label()})
	}
	t.sent = cmp.Or(t.causes[w.message.String()], t.sent)
	t.fail(w.String(), got, w.why)
}

// expectSilence fails the rule if a datagram comes within the time.
func (t *trial) expectSilence(limit time.Duration, why string) {
	err := t.until(limit, func() bool { return false }, func(d datagram) { t.fail("no datagram", d.String(), why) })
	if limit > 0 && !errors.Is(err, errSilence) {
		t.fail("the program to wait", err.Error(), why)
	}
}

// expectPrinted waits until stdout has had all of these texts since the last typed line.
func (t *trial) expectPrinted(why string, texts ...string) {
	missing := func() int { return slices.IndexFunc(texts, func(s string) bool { return !t.program.printed(s) }) }
	lacking := 0
	err := t.step(func() bool { lacking = missing(); return lacking < 0 }, func(d datagram) {
		t.fail(fmt.Sprintf("%q on stdout, and no datagram", texts[lacking]), d.String(), why)
	})
	if errors.Is(err, errSilence) {
		err = fmt.Errorf("no such text within %v; if the program does print it, flush stdout", t.Wait)
	}
	if err != nil {
		t.fail(fmt.Sprintf("%q on stdout", texts[lacking]), err.Error(), why)
	}
}
