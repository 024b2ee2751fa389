package exercise

import (
	"errors"
	"fmt"
	"os"
	"slices"
)

// peerTrial is a trial of a peer, with the hosts around it and the steps that its rules share.
type peerTrial struct {
	*trial
	server *host
	// asker is a Free user.
	asker *host
	// ring has the members in the order of their ids.
	ring []*host
	// file is the records of the data file, which has some for each member of the first ring.
	file []record
	// checksWaiting makes the checker slow to answer, to see that the program waits.
	checksWaiting bool
}

// withPeer starts the program. The ring is made of hosts that the checker plays. With four
// or more, a member's neighbours differ from each other, also after one has left.
func withPeer(check func(*peerTrial)) func(*trial) {
	return func(t *trial) {
		p := &peerTrial{trial: t, server: t.addHost("server")}
		t.addLearner(t.word(6))
		p.ring, p.asker = t.addUsers(4+t.random.IntN(3)), t.addUser()
		p.file = t.table(len(p.ring))
		file, err := os.CreateTemp("", "StatsCountry-*.csv")
		t.must(err)
		t.dataFile = file.Name()
		_, err = file.Write(encodeCSV(p.file))
		t.must(errors.Join(err, file.Close()))
		t.start([]string{"STATS_COUNTRY=" + t.dataFile}, loopback, fmt.Sprint(p.server.Port))
		check(p)
	}
}

func (p *peerTrial) n() int              { return len(p.ring) }
func (p *peerTrial) id() int             { return slices.Index(p.ring, p.learner) }
func (p *peerTrial) member(id int) *host { return p.ring[(id+p.n())%p.n()] }
func (p *peerTrial) left() *host         { return p.member(p.id() - 1) }
func (p *peerTrial) right() *host        { return p.member(p.id() + 1) }
func (p *peerTrial) ownRecord() record   { return p.recordFor(p.id(), p.n()) }

// farRecord belongs to neither the program nor its neighbours.
func (p *peerTrial) farRecord() record { return p.recordFor((p.id()+2)%p.n(), p.n()) }

// request types a command, and waits for its message to the server.
func (p *peerTrial) request(command kind, key string) {
	m, line := message{Type: command, Name: p.learner.Name}, fmt.Sprintf("%s %s", command, p.learner.Name)
	switch command {
	case register:
		m.IP, m.Port = loopback, p.learner.Port
		line += fmt.Sprintf(" %s %d", m.IP, m.Port)
	case setupDHT:
		m.N, line = p.n(), fmt.Sprintf("%s %d %s", command, p.n(), m.Name)
	case queryDHT:
		line += " " + key
	}
	p.typeLine(line)
	p.expect(want{p.server, m, "a typed command goes to the server first, at the address in the program's two arguments"})
}

// reply answers the program's last message to the server.
func (p *peerTrial) reply(m message) { p.sendTo(p.server.replyTo, p.server, m) }

func (p *peerTrial) grant(command kind) { p.reply(message{Type: success, Command: command}) }

func (p *peerTrial) expectResult(code, command kind) {
	p.expectPrinted("when a command is over, a peer prints its result and sends nothing more", fmt.Sprintf("%s %s", code, command))
}

// refuse has the server refuse a command.
func (p *peerTrial) refuse(command kind) {
	p.request(command, p.anyRecord().key())
	p.reply(message{Type: failure, Command: command, Reason: "the checker refuses"})
	p.expectPrinted("after a FAILURE from the server, a peer prints the result and takes no further step", fmt.Sprintf("%s %s", failure, command))
}

// finish waits for the message that ends a change, and then for the result of the typed command.
func (p *peerTrial) finish(command kind, last message, why string) {
	p.expect(want{p.server, last, why})
	if result := fmt.Sprintf("%s %s", success, command); p.program.printed(result) {
		p.fail("no result line yet", fmt.Sprintf("%q on stdout", result), fmt.Sprintf("a command is over only when the server has answered %s", last.Type))
	}
	p.grant(last.Type)
	p.expectResult(success, command)
}

func (p *peerTrial) register() {
	p.request(register, "")
	p.grant(register)
	p.expectResult(success, register)
}

func (p *peerTrial) setIDFor(id int) message {
	return message{Type: setID, ID: &id, N: p.n(), Left: p.member(id - 1).tuple, Right: p.member(id + 1).tuple}
}

// becomeMember registers the program, and gives it an id that is not the leader's.
func (p *peerTrial) becomeMember() {
	p.register()
	p.ring[1+p.random.IntN(p.n()-1)] = p.learner
	p.send(p.ring[0], p.setIDFor(p.id()))
}

// wantStore is what the program must do with a record: keep it, or pass it to the right.
func (p *peerTrial) wantStore(r record) want {
	m := message{Type: store, Record: r}
	if r.pos()%p.n() == p.id() {
		return want{nil, m, r.placement(p.n()) + ", which is yours, so you keep this record and do not send it on"}
	}
	return want{p.right(), m, fmt.Sprintf("%s; you have id %d, so this store goes to your right neighbour, %s, and never straight to its owner",
		r.placement(p.n()), p.id(), p.right().Name)}
}

// store sends records from the left. The last one is somebody else's, so once it
// has come out on the right, the program has dealt with all of them.
func (p *peerTrial) store(records ...record) {
	var wants []want
	for _, r := range append(slices.Clone(records), p.farRecord()) {
		p.send(p.left(), message{Type: store, Record: r})
		wants = append(wants, p.wantStore(r))
	}
	p.expect(wants...)
}

// lookUp sends a query for one of the program's own keys.
func (p *peerTrial) lookUp(r record, reply message, because string) {
	p.send(p.asker, message{Type: query, Key: r.key(), Origin: p.asker.tuple})
	reply.Command = query
	p.expect(want{p.asker, reply, fmt.Sprintf("%s, which is yours, so you answer the query's origin; %s", r.placement(p.n()), because)})
}

func (p *peerTrial) expectFound(r record) {
	p.lookUp(r, message{Type: success, Record: r}, "this record should be in your table")
}

func (p *peerTrial) expectMissing(r record, because string) {
	p.lookUp(r, message{Type: failure}, because)
}

// postpone leaves these kinds, and all that goes to the server, for a later step.
func (p *peerTrial) postpone(kinds ...kind) {
	p.later = func(d datagram) bool { return d.to == p.server || slices.Contains(kinds, d.message.Type) }
}

// assignIDs makes the program the leader, and waits for its set-ids.
func (p *peerTrial) assignIDs() {
	p.register()
	p.ring[0] = p.learner
	p.request(setupDHT, "")
	p.reply(message{Type: success, Command: setupDHT, Peers: tuples(p.ring)})
	var wants []want
	for id := 1; id < p.n(); id++ {
		wants = append(wants, want{p.ring[id], p.setIDFor(id), fmt.Sprintf(
			"%s is at index %d of the server's list, so it gets id %[2]d, and its neighbours are those at (%[2]d-1) mod %[3]d and (%[2]d+1) mod %[3]d",
			p.ring[id].Name, id, p.n())})
	}
	p.postpone(store)
	p.expect(wants...)
	first := p.history[slices.IndexFunc(p.history, func(e event) bool { return e.to == p.right() })]
	if first.label != wants[0].message.label() {
		p.fail(wants[0].String(), first.label+" before it", "a member cannot place a record until it has its id, so set-id comes first")
	}
}

// expectFile waits for the stores of the data file. Meanwhile it leaves alone the kind that follows them.
func (p *peerTrial) expectFile(next kind) {
	p.postpone(next)
	wants := []want{{nil, message{Type: store, Record: header}, "the first line of the file names the columns, and is not a record"}}
	for _, r := range p.file {
		w := p.wantStore(r)
		w.why += fmt.Sprintf("; all nine fields of every line of the file in STATS_COUNTRY are stored, before %s", next)
		wants = append(wants, w)
	}
	p.expect(wants...)
}

// expectKept checks that the program has its own records of the data file.
func (p *peerTrial) expectKept() {
	for _, r := range p.file {
		if r.pos()%p.n() == p.id() {
			p.expectFound(r)
		}
	}
}

func (p *peerTrial) becomeLeader() {
	p.assignIDs()
	p.expectFile(dhtComplete)
	p.later = nil
	p.finish(setupDHT, message{Type: dhtComplete, Name: p.learner.Name}, "after the last store, the leader tells the server that the DHT is complete")
}

// askFor makes the program a Free user that looks a key up, and returns the key's record and owner.
func (p *peerTrial) askFor() (record, *host) {
	r, entry := p.anyRecord(), p.ring[p.random.IntN(p.n())]
	for p.ring[r.pos()%p.n()] == entry || r.key() == r[1] { // some keys are one word, but this one must have spaces
		r = p.anyRecord()
	}
	p.request(queryDHT, r.key())
	p.reply(message{Type: success, Command: queryDHT, Peer: entry.tuple})
	p.expect(want{entry, message{Type: query, Key: r.key(), Origin: p.learner.tuple},
		"a query starts at the member that the server named; its key is the rest of the typed line, and its origin is you"})
	return r, p.ring[r.pos()%p.n()]
}
