package main

const election = "internal/core/election/"

var _ = plant([]mutant{
	{"the registry says nothing until a majority has its state", election + "active.go", "if a.saving && s.log.hasUnappliedState() {", "if false {", simulated("TestWhatIsAcknowledgedIsOnAMajority")},
	{"a server acknowledges an entry only once it is on disk", election + "consensus.go", " && c.promises[0].version <= c.log.durable", "", simulated("TestWhatIsAcknowledgedIsOnAMajority")},
	{"a cluster is founded only when every server is heard", election + "members.go", "return !s.others.present(server) || s.others.disagrees(server) || server.HasState", "return s.others.disagrees(server)", simulated("TestTwoEmptyServers")},
	{"a server with an older copy of its folder is a new voter", election + "others.go", "m.GetCommit() > s.log.last():", "false:", simulated("TestAnOlderCopyOfAServers")},
	{"the missing servers must be named to be given up", election + "members.go", "case !nameExactly(req.Names, missing):", "case false:", simulated("TestTheSurvivorGoesOnAlone")},
	{"servers that were given up do not go on by themselves", election + "members.go", "r.Cluster == cluster }", "false }", simulated("TestGivenUpServersThatKnowMore")},
	{"peers refuse the orders of a server that has been replaced", peer + "contact.go", "if term < sc.term && ", "if false && ", simulated("TestPeersRefuseADeposed")},
	{"peers forget the term of servers that are gone", peer + "contact.go", " && sc.now()-sc.termAt < termMemory*sc.timing.FailAfter", "", simulated("TestPeersHeedServers")},
	{"a server that hears others begins no cluster", "internal/core/election/members.go", " && !s.others.hearsStranger()", "", simulated("TestAServerWithAWrongList")},
	{"a minority of the list runs no registry", "internal/core/election/active.go", "2*len(s.log.voters()) <= len(s.cfg.Names) &&", "false &&", simulated("TestAServerWithAWrongList")},
})
