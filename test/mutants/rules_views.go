package main

// These faults break rules that the registry and the peers keep together.
var _ = plant([]mutant{
	{"versions rise when a table is replaced", memtable + "floor.go", "if table.Since == 0 {", "if true {", simulated("TestVersionsRiseWhen")},
	{"a replaced table takes no reads or writes", peer + "tables.go", " && !table.Replaced", "", simulated("TestVersionsRiseWhen")},
	{"a table that may have lost rows replaces nothing", registry + "replace.go", "if len(next.Lost) > 0 {", "if false {", simulated("TestATableThatLostRows")},
	{"a restarted primary takes a new epoch of versions", peer + "participant.go", "req.Next.VersionEpoch() == share.view.VersionEpoch()", "false", simulated("TestARestartedPrimaryRepeats")},
	{"a holder that returns with later writes keeps them", peer + "aside.go", "r.safe() > cutoff.Seq", "false", simulated("TestAHolderThatReturnsWithLater")},
	{"no message goes around the ring twice", peer + "seat.go", "if slices.Contains(c.seen, from.Kind) {", "if false {", simulated("TestATeardownThatIsSent")},
	{"records that are acknowledged are counted", registry + "tally.go", "t.incomplete || c.Next == nil", "true", simulated("TestASetUpWhoseCounts")},
	{"a peer can return to a full DHT", peer + "space.go", "min(e.cfg.MaxMemory/2, mostExcess)", "0*mostExcess", simulated("TestPeersGetIntoAFull")},
})
