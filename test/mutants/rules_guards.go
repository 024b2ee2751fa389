package main

// These faults break the peer's rules for scans, pieces and receipts, and the guards that
// the chaos seldom reaches.
var _ = plant([]mutant{
	{"a scan shows no write that is not safe", peer + "scan.go",
		"sv.replicas.holdForAll(share.copies, heldReply{to: from, body: protocol.Encode(page)})", "sv.ep.Reply(from, protocol.Encode(page))", simulated("TestAScanShowsNoWrite")},
	{"a refusal waits for its receipt", peer + "write.go",
		"sv.replicas.hold(r.copy, heldReply{to: r.origin, refusal: refusal})", "sv.ep.Refuse(r.origin, refusal)", simulated("TestARefusalWaits")},
	{"writes wait while the backups are behind", peer + "permissions.go", "case r.out.backlog.congested():", "case false:", simulated("TestWritesWaitWhile")},
	{"a learner that lags is given up", peer + "teacher.go", "\ttc.boundLag()\n", "", simulated("TestALearnerThatCannotKeepUp")},
	{"a stale prepare is refused", peer + "participant.go", "req.Epoch <= promised.Epoch", "false", simulated("TestALatePrepare")},
	{"a peer seals only after its hand-over", peer + "participant.go", "(c.job == nil || !c.job.finished)", "false", simulated("TestStepsOutOfOrder")},
	{"a restarted peer hands nothing over without a survey", peer + "participant.go", "movementOf(req).isSpecified():", "false:", simulated("TestARestartedPeerRefuses")},
	{"a read expires nothing during a change", peer + "expiry.go", "failure := sv.may.write(r)", "var failure *protocol.Failure", simulated("TestAReadExpiresNothing")},
	{"a new primary sweeps its new spans", peer + "transitions.go", "\ttr.service.sweepSoon()\n", "", simulated("TestANewPrimaryExpires")},
	{"a backup keeps a batch that outruns its commit", peer + "early.go", "c == nil || from.ID != 0", "true", simulated("TestABackupKeepsABatch")},
	{"a retry whose receipt is gone ends in doubt", peer + "write.go", "if resent == 0 || !", "if true || !", simulated("TestARetryWhoseReceiptIsGone/same")},
	{"the next primary is told that receipts are gone", memtable + "receipts.go", "r.forgot, r.forgotUntil = true, justNow", "", simulated("TestARetryWhoseReceiptIsGone/next")},
	{"a list goes on from its position", memtable + "position.go", "at >= first {", "true {", test{"./" + memtable, "TestAListShowsEachRecordOnce"}},
	{"a member's page has all the records of a position", memtable + "position.go", "next != 0 && at >= next", "next != 0", test{"./" + memtable, "TestRecordsOfOnePosition"}},
	{"a client's page has all the records of a position", "pkg/client/page.go", "s.cursor == last\n", "false\n", test{"./pkg/client", "TestAPageDoesNotPart"}},
	{"a scan asks every member that has a part of a cell", memtable + "position.go", " || cellOf(overlay, span.Low+1) == cell", "", test{"./" + requester, "TestAScanGoesOn"}},
	{"a merge makes a scan start its cell over", memtable + "cut.go", "\t\tlower.id, upper.id = s.newID(), s.newID()\n", "", test{"./" + memtable, "TestAScanMissesNothingWherever"}},
	{"no pieces are merged where a span ends", peer + "merge.go", "share.held().bound", "spans(nil).bound", soak},
})
