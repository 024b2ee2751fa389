package main

// These faults break the rules of transactions, watches and caches.
var _ = plant([]mutant{
	{"a get waits for a locked key", peer + "serve.go", "if sv.isLocked(r.table, r.key) {", "if false {", simulated("TestTxnIsSeenByEvery")},
	{"a write waits for a locked key", peer + "wait.go", "if sv.isLocked(e.Table, e.Key) {", "if false {", simulated("TestTxnIsSeenByEvery")},
	{"a scan waits for the writes that are pending", peer + "wait.go", "len(intent.Write) > 0 &&", "len(intent.Write) < 0 &&", simulated("TestTxnIsSeenByEvery")},
	{"a transaction waits for a locked key", peer + "transact.go", "return locked && txn", "return false && locked && txn", simulated("TestTxnIsSeenByEvery")},
	{"a transaction that was aborted cannot commit", peer + "decide.go", "status == txn.Aborted || dropped:", "dropped:", simulated("TestTxnThatIsTakenForDead")},
	{"a transaction on a dropped table aborts", peer + "decide.go", "status == txn.Aborted || dropped:", "status == txn.Aborted || dropped && false:", simulated("TestTxnOnADroppedTable")},
	{"a silent client's transaction is aborted", peer + "decide.go", "tx.now()-o.heard >= abandonAfter &&", "false &&", simulated("TestTxnOfADeadClient")},
	{"a living client keeps its locks", peer + "decide.go", "\t\t\to.heard = tx.now()\n", "\n", simulated("TestTxnKeepsAndSets")},
	{"a decision outlives the intents", requester + "twophase.go", "if all && len(keys) > 0 {", "if len(keys) > 0 {", simulated("TestTxnIsNotForgotten")},
	{"a client in doubt discards no intent", requester + "twophase.go", "at.begun && !at.deciding", "at.begun", simulated("TestTxnInDoubt")},
	{"a transaction's retry takes effect once", peer + "transact.go", "if r.Phase.HasReceipt() {", "if false {", simulated("TestTxnRetry")},
	{"a transaction's reply waits until it is safe", peer + "transact.go",
		"tx.replicas.hold(r.copy, heldReply{to: r.from, body: r.answer(reply)})", "tx.ep.Reply(r.from, r.answer(reply))", simulated("TestTxnShowsNothingUnsafe")},
	{"a transaction reads no write that is not safe", peer + "prepare.go", "\tif unsafe {", "\tif unsafe && false {", simulated("TestTxnShowsNothingUnsafe")},
	{"a read of several keys is checked again", requester + "snapshot.go", "first.Version != second.Version ||", "", soak},
	{"a read notices a record that came and went", requester + "snapshot.go", " || first.Absence != second.Absence", "", simulated("TestTxnReadIsNotFooled")},
	{"keys are locked in one order", requester + "txn.go", "return cmp.Or(cmp.Compare(places[i], places[j]),", "return cmp.Or(i-j,", simulated("TestTxnContenders")},
	{"a key out of order is not waited for", peer + "prepare.go", "if r.NoWait {", "if false {", simulated("TestTxnDoesNotWait")},
	{"a dead client's requests do not wait for ever", peer + "waiters.go", "lockWait = 400 * time.Millisecond", "lockWait = time.Hour", simulated("TestTxnsOfManyDead")},
	{"intents move with the records", memtable + "pending.go", "entries = append(entries, raw...)", "_ = raw", simulated("TestTxnKeepsItsLocks")},
	{"a member that was away drops its old intents", peer + "learner.go", "ln.disk.put(ms.store(), ms.store().ResolveAll(span.Contains))", "", simulated("TestTxnLeavesNoIntent")},
	{"a watch is woken by a write", peer + "replicas.go", "\trs.waiters.note(entries)\n", "\n", simulated("TestWatchIsAnswered")},
	{"only caches are evicted", memtable + "evict.go", "slices.Contains(caches, e.Table) {", "slices.Contains(caches, e.Table) || true {", simulated("TestACacheMakesRoom")},
	{"an eviction reaches every holder", peer + "eviction.go", "\tev.replicas.record(r, ev.deletes)\n", "\n", simulated("TestACacheIsEvictedFor")},
})
