package main

// These faults break the rules of tables that are altered or replaced, and of versions' epochs.
var _ = plant([]mutant{
	{"versions rise when a table is replaced", memtable + "floor.go", "if table.Since == 0 {", "if true {", simulated("TestVersionsRiseWhen")},
	{"a replaced table takes no reads or writes", peer + "tables.go", " && !table.Replaced", "", simulated("TestVersionsRiseWhen")},
	{"a table that may have lost rows replaces nothing", registry + "replace.go", "if len(next.Lost) > 0 {", "if false {", simulated("TestATableThatLostRows")},
	{"a restarted primary takes a new epoch of versions", peer + "participant.go", "req.Next.VersionEpoch() == share.view.VersionEpoch()", "false", simulated("TestARestartedPrimaryRepeats")},
})
