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

// mutants has one for each safety rule of docs/architecture.md. The files rules_*.go fill it.
var mutants []mutant

func plant(more []mutant) int {
	mutants = append(mutants, more...)
	return len(more)
}
