package main

const (
	peer      = "internal/core/peer/"
	registry  = "internal/core/registry/"
	requester = "internal/core/requester/"
	memtable  = "internal/core/memtable/"
	disk      = "internal/host/disk/"
)

// soak is the chaos's default run. It suits a fault that many seeds find. One that few
// find needs a scenario, for the next change gives every seed another meaning.
var soak = test{"./internal/sim/chaos", "TestSoak"}

func scenario(name string) test {
	return test{"./internal/sim/scenario", "TestScenarios/^" + name + "$"}
}

func simulated(name string) test { return test{"./internal/sim", name} }

var crashes = test{"./" + disk, "TestACrash|TestRefused|TestOnlyTheLast"}

// mutants has one for each safety rule of docs/architecture.md.
var mutants = []mutant{
	// Writes.
	{"a write waits for its backups", peer + "write.go", "!r.copy.idle())", "false)", soak},
	{"a write waits for every backup", peer + "replicas.go", "safe = min(safe, f.has)", "safe = max(r.safe(), min(safe, f.has)); break", soak},
	{"a write waits for its primary's disk", peer + "replicas.go", "safe := o.disk", "safe := r.seq", soak},
	{"a backup syncs before it acknowledges", peer + "replicas.go",
		"rs.disk.whenSynced(func() { rs.ep.SendAhead(from.Addr,", "func(send func()) { send() }(func() { rs.ep.SendAhead(from.Addr,", scenario("backup-syncs-before-it-answers")},
	{"a read shows no write that is not safe", peer + "serve.go", "r.copy.unsafe(r.at.Hash)", "false", soak},
	{"a backup takes batches in order", peer + "replicas.go", "case b.Seq == r.seq+1:", "case b.Seq > 0:", scenario("batches-in-order")},
	{"an ignored batch is sent again", peer + "replicas.go", "b.Seq >= sent ||", "b.Seq >= sent || true ||", scenario("batch-ignored-in-an-abandoned-change")},
	{"a condition on the value is checked", memtable + "write.go", "!met(w.Expect, s) ||", "false ||", soak},
	{"a condition on the version is checked", memtable + "write.go", "w.Terms.IfVersion != receipt.Version", "false", soak},
	{"a version never repeats", memtable + "write.go", "next := max(v.last, protocol.VersionAt(epoch)) + 1", "next := v.last + 1; epoch = 0", soak},

	// Retries.
	{"a retry takes effect once", peer + "write.go", "case memtable.Done:", "case memtable.Done + 9:", soak},
	{"a receipt keeps the sum", "pkg/protocol/entry.go", "\tif r.Sum != 0 {", "\tif false {", soak},
	{"a refusal leaves a receipt", peer + "write.go", "failure != nil && failure.Reason != protocol.Full:", "failure != nil:", scenario("full-is-final")},
	{"receipts are handed over on ring", peer + "handover.go", "h.Receipts.Entries(span.Contains).All()", "protocol.Entries(nil).All()", scenario("retry-after-a-leave-on-ring")},
	{"receipts are fed to a learner", peer + "teacher.go", "append(f.writes, h.Receipts.Entries(f.Span.Contains)...)", "f.writes", scenario("retry-after-a-leave-on-chord")},
	{"a write that was sent ends in doubt", requester + "patience.go", "op.inDoubt(a.ep.Refusal(op.To.Addr))", "a.ep.Refusal(op.To.Addr)",
		test{"./" + requester, "TestAWriteThatWasSentEndsInDoubtWhateverEndsIt"}},
	{"a write is not retried beyond its receipt", requester + "patience.go", "min(op.deadline, op.exposedAt+MaxPatience)", "max(op.deadline, op.exposedAt)",
		test{"./" + requester, "TestTheProgressOfOthersKeepsNoWriteAliveBeyondItsReceipt"}},

	// Reads.
	{"a primary serves only under its leases", peer + "leases.go", "ls.now() >= f.leaseUntil {", "false {", soak},
	{"a change waits for leases", peer + "participant.go", "pt.now() < end {", "false {", scenario("lease-of-a-member-that-is-taken-out")},
	{"a lease allows for clock rates", peer + "leases.go", "pong.Lease-pong.Lease/10", "pong.Lease", scenario("lease-of-a-member-that-is-taken-out")},
	{"a member that is being replaced gets no lease", peer + "leases.go", "(c == nil || !c.replaces(primary))", "(c == nil || true)", scenario("lease-of-a-member-that-is-taken-out")},
	{"leases outlast a restart", peer + "leases.go", "ls.forgotten = ls.now() + ls.timing.FailAfter", "ls.forgotten = 0", scenario("lease-given-before-a-restart")},
	{"a stuck disk lets its leases run out", peer + "leases.go", "restarted || ls.disk.stuck {", "restarted {", scenario("stuck-disk-and-the-seal")},
	{"a lease counts the time asleep", "internal/host/udp/clock.go", "return awake + time.Duration(c.slept.Load())", "return awake",
		test{"./internal/host/udp", "TestTheClockCountsSleepButNotAChangeOfDate"}},

	// Changes.
	{"a primary takes no writes during a change", peer + "write.go", "case sv.participant.change != nil:", "case false:", soak},
	{"a peer that is not sealed backs out when the server falls silent", peer + "participant.go",
		"if !c.isSealed() && pt.now()-pt.hello.heard", "if false && pt.now()-pt.hello.heard", simulated("TestClientsGoOnWhileTheRegistryIsDown")},
	{"a sealed peer does not serve", peer + "serve.go", "case c != nil && c.isSealed() && c.DHT == ref.DHT:", "case false:", scenario("sealed-peer-waits")},
	{"a sealed peer does not back out", peer + "participant.go",
		"if !c.isSealed() && pt.now()-pt.hello.heard >= pt.timing.FailAfter {", "if pt.now()-pt.hello.heard >= pt.timing.FailAfter { c.stage = prepared", scenario("sealed-peer-waits")},
	{"a seal is on disk before it is answered", peer + "participant.go", "pt.disk.whenSynced(func() { pt.ep.Acknowledge(from) })", "pt.ep.Acknowledge(from)", scenario("seal-is-on-disk")},
	{"a change makes the copies equal", peer + "handover.go", "\t\tpt.sendTails(c, behind)\n", "", scenario("unequal-copies-on-chord")},
	{"a copy that is behind is not handed on", peer + "handover.go", "return h.Holder == id && h.Owner == r.index", "return false", scenario("unequal-copies-on-ring")},
	{"a write counts only in its epoch", peer + "write.go", "sv.steer(&r, true)", "sv.steer(&r, false)", scenario("write-of-an-earlier-epoch")},
	{"a peer that restarted serves nothing in its old epoch", peer + "serve.go", "case sv.membership.state == restarted || ref.Epoch", "case ref.Epoch", soak},
	{"an old copy of a folder is no holder", registry + "change.go", "if seq+source.Tail < source.Seq {", "if false {", scenario("older-folder-of-the-same-epoch")},
	{"an empty peer is not the member that had its name", peer + "membership.go", "ring.Life(ms.ep.Random.Uint64() | 1)", "ring.Life(ms.cfg.Wall.Unix()/3600 | 1)", simulated("TestAPeerThatRestartsAtOnce")},
	{"a copied folder does not replace its original", registry + "hello.go", "if u.dead || original ||", "if true || u.dead || original ||", simulated("TestACopiedFolder")},
	{"a suspect that answers the server stays", registry + "repair.go", "\tr.probe(accused)\n", "\tr.declareDead(accused)\n", scenario("dispute-that-ends")},

	// Moves.
	{"a learner gets the writes", peer + "replicas.go", "\trs.teacher.note(r.Span, entries)\n", "", soak},
	{"a learner gets the last writes", peer + "teacher.go", "for len(f.writes) > 0 {", "for false {", scenario("last-writes-of-a-move")},
	{"a learner starts from an empty span", peer + "learner.go", "\t\tln.disk.clear(ln.store(), span)\n", "", scenario("older-folder-after-a-step-down")},
	{"only the process that asked to step down stays away", peer + "membership.go", "ms.initiator.stopping {", "true {", simulated("TestAMemberKilledWhileSteppingDown")},
	{"overlapping losses on ring return latest first", registry + "commands.go", "return loss.Epoch > req.Remnant.Epoch", "return false", simulated("TestTwoLossesOnRing")},
	{"only the folder of the last step-down is resumed", peer + "learner.go", "lesson.Since == ms.steppedDown &&", "ms.steppedDown != 0 &&", scenario("older-folder-after-a-step-down")},
	{"a member that was away learns of deletes", peer + "teacher.go", "\t\t\t\tentries = memtable.AppendDelete(entries, key)\n", "", scenario("deletes-while-away")},
	{"a peer seals only spans that it has in full", peer + "participant.go", "if !has.cover(r.Span) {", "if !has.cover(r.Span) && false {", scenario("learner-fills-up-at-the-last-moment")},
	{"a compaction keeps the batch numbers", peer + "upkeep.go", "\t\tup.disk.logTails(t)\n", "", scenario("compaction-of-a-quiet-span")},
	{"a compacted copy knows that it has no tail", peer + "chunk.go", "if head.seq == head.safe {", "if false {", scenario("compaction-then-.*")},
	{"members do not wait for a newcomer's disk", registry + "change.go", "if c.newcomer == nil || s != preparing && s != sealing {", "if true {", scenario("newcomer-with-a-slow-disk")},
	{"copies lie in different zones", registry + "placement.go", "!zoneHasCopy(zones, holders, id)", "true", simulated("TestCopiesLieInDifferentZones")},
	{"a rebalance goes in steps that members have room for", registry + "step.go", "if part == 1 {", "if true {", simulated("TestAChangeAfterHalfARebalance")},
	{"a rebalance that is given up leads back", registry + "step.go", "if goal.Size() == view.Size() {", "if false {", simulated("TestARebalanceThatDoesNotFit")},
	{"a repair in a rebalance heeds zones", registry + "room.go", "zoneHasCopy(r.zones, have, id)", "false", test{"./" + registry, "TestMissingCopiesAreMade"}},
	{"a repair in a rebalance goes where there is room", registry + "room.go", "cmp.Compare(fullness(a), fullness(b))", "cmp.Compare(fullness(a), fullness(a))", simulated("TestADeathInARebalance")},
	{"a step has no more spans than a view may", registry + "step.go", "step.SpanCount() > ring.MaxSpans", "false", test{"./" + registry, "TestARebalanceEndsHoweverMany"}},
	{"missing copies do not wait for a later step", registry + "step.go", "if short {", "if short && false {", test{"./" + registry, "TestMissingCopiesAreMade"}},

	// Losses.
	{"a span with no holder is marked lost", registry + "plan.go", "\tp.Next.Lost = append(p.Next.Lost, r.newLosses()...)\n", "", simulated("TestMoreDeathsThanBackups")},
	{"a holder that returns brings a lost span back", registry + "loss.go", "return m.Life == life", "return false", simulated("TestALostSpanComesBack")},
	{"the last copy does not deregister", registry + "loss.go", "case held.DHT == 0:", "case true:", scenario("evicted-with-the-last-copy")},
	{"a given-up span is kept aside", peer + "aside.go", "as.take(as.store(), t.view, spans{loss.Span}, nil)", "", scenario("given-up-span-is-kept-aside")},
	{"a given-up DHT is kept aside", peer + "membership.go", "\tms.asides.take(ms.holdings, t.view, t.held(), nil)\n", "", scenario("firewall-and-accept-loss")},
	{"an outdated copy that becomes the last is kept aside", peer + "membership.go", "if loss.Epoch == c.Base {", "if false {", scenario("outdated-copy-becomes-the-last")},
	{"a sealed learner of a given-up span keeps it", registry + "hello.go", "slices.Concat(r.view.GivenUp, r.view.Lost)", "r.view.Lost", scenario("sealed-learner-and-accept-loss")},
	{"a DHT that may have been committed is not erased", registry + "recovery.go", "case unsure:", "case unsure && false:", scenario("accept-loss-with-only-a-sealed-witness")},
	{"accept-loss gives up only what was seen", registry + "loss.go", "return loss.Epoch < seen.Epoch", "return true", scenario("accept-loss-spares-later-losses")},
	{"a deleted DHT stays gone", registry + "hello.go", "\tr.recall(u)\n", "", scenario("torn-down-while-a-member-was-down")},
	{"drop-table goes by id", registry + "guests.go", "req.Table != 0 &&", "false &&", scenario("drop-table-across-a-failover")},

	// A server with no state.
	{"a recovery does not rest on a peer that was out of touch", registry + "recovery.go", " || u.report.Adrift", "", scenario("recovery-and-a-cut-off-peer")},
	{"a recovery does not rest on a newcomer", registry + "recovery.go", "return member || rec.view == nil", "return member || true", scenario("recovery-and-a-newcomer")},
	{"a recovery waits for those who may have committed", registry + "recovery.go", " && !r.mayHaveCommitted()", "", simulated("TestARecoveryWaitsForThose")},
	{"peers of another DHT are kept apart", registry + "recovery.go", "return r.unknown(u.dht())", "return false", simulated("TestTwoRingsAreNeverMerged")},
	{"--expect builds nothing before it has listened", registry + "expect.go", "listening := r.now()-r.started < 3*r.timing.HelloInterval()", "listening := false",
		test{"./" + registry, "TestNothingIsBuiltWhileAPeerHoldsADHT"}},

	{"a parcel does not serve again while a stream needs it", "internal/core/transport/send.go", "\tout.parcel.hold()\n", "", soak},

	{"a record is found while its piece is cut", memtable + "cut.go", "key); stray {", "key); stray && false {", simulated("TestClientsAndFaultsInTheMiddleOfACut")},
	{"a cut is not done while records stray", memtable + "cut.go", " && !s.hasStrays(i)\n", "\n", test{"./" + memtable, "TestWritesGoOnDuringACut"}},
	{"pieces that are taken keep their cut", memtable + "store.go", ", cut: cut{upper: s.cut.upper}}", "}", test{"./" + memtable, "TestAPieceIsTakenWhole"}},
	{"requests are read between slices of work", "internal/host/udp/loop.go", "next <= now && l.reader.polls", "false", test{"./internal/host/udp", "TestARequestWaitsForOneSlice"}},

	{"a listing in order follows deletes", memtable + "table.go", "slices.Delete(t.order.slots, i, i+1)", "slices.Delete(t.order.slots, i, i)", test{"./" + memtable, "TestAnOrderKeepsUp"}},
	{"a context ends only its own calls", requester + "op.go", "op.Scope == scope", "true", test{"./pkg/client", "TestAWatchedContext"}},

	{"a change that nobody leads is refused", peer + "participant.go", "pt.initiator.initiative == nil:", "false:", simulated("TestAJoinWhoseNewcomerHasRestarted")},
	{"a dispute spares the last copy that is sure", registry + "repair.go", "most = lastSureCopy", "most = oneOfSeveral", simulated("TestADisputeSpares")},

	{"a dispute is judged again after another failure", registry + "repair.go", "r.countFailed() > r.repair.failedThen", "false", simulated("TestADisputeSpares")},

	{"a server whose order is replaced gets an answer", peer + "teacher.go", "if waiter.Addr != from.Addr {", "if false {", simulated("TestADeposedServersOrder")},

	// Expiry.
	{"a record that is due is not served", peer + "serve.go", "found && e.Due(now)", "false", soak},
	{"an expiry reaches the backups", peer + "expiry.go", "\t\t\tsv.replicas.record(r, sv.entries)\n", "", scenario("expired-stays-gone")},
	{"deadlines go from clock to clock in a batch", peer + "dispatch.go", "\tb.Entries.Shift(b.Clock, p.clock())\n", "", soak},
	{"deadlines go from clock to clock in a feed", peer + "learner.go", "\tlesson.Entries.Shift(lesson.Clock, ln.clock())\n", "", soak},
	{"time spent down counts", peer + "peer.go", "cfg.Wall.Unix() > 0", "false", scenario("expiry")},

	// On disk.
	{"an append is synced", disk + "log.go", "\treturn l.folder.syncData(l.file)", "\treturn nil", crashes},
	{"half a commit is taken back", disk + "recover.go", "if v.partial[v.newest] > 0 {", "if false {", crashes},
	{"damage does not pass for a torn tail", disk + "recover.go", "(followed || !torn && !empty)", "(followed && !torn && !empty)", crashes},
}
