package main

// These faults break the rules of the data folder.
var _ = plant([]mutant{
	{"an append is synced", disk + "log.go", "\treturn l.folder.syncData(l.file)", "\treturn nil", crashes},
	{"half a commit is taken back", disk + "recover.go", "if scan.partial[scan.newest] > 0 {", "if false {", crashes},
	{"damage does not pass for a torn tail", disk + "recover.go", "(followed || !torn && !empty)", "(followed && !torn && !empty)", crashes},
	{"a frame whose sync may have failed is written again", disk + "recover.go", "if last.commit > s.listed {", "if false {", test{"./" + disk, "TestAFrameWhoseSyncFailed"}},
	{"a log keeps space for a compaction", peer + "diskspace.go", "b.free - b.toCopy - journal.Reserve }", "b.free }", simulated("TestFullDisksRefuse|TestDisksThatSomething")},
	{"a compaction keeps the writes that came during it", peer + "compaction.go", "{c.snapshot}, h.logs[c.oldLogs:])", "{c.snapshot, cp.disk.newLog()})", simulated("TestCrashesDuringACompaction|TestFullDisksRefuse")},
})
