// Command mutants checks the tests: it breaks one safety rule at a time, in a copy of
// the source that only the compiler sees, and fails unless a test notices.
//
// Run it from the repository's root. Arguments pick the mutants whose rule contains one of them.
package main

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// mutant is one planted fault.
type mutant struct {
	// rule is what it breaks.
	rule string
	// The text old occurs once in file, inside a function, and is replaced by new.
	file, old, new string
	catcher        test
}

// test is a package, and a pattern for -run.
type test struct{ pkg, run string }

func main() {
	chosen := slices.DeleteFunc(slices.Clone(mutants), func(m mutant) bool {
		return len(os.Args) > 1 && !slices.ContainsFunc(os.Args[1:], func(words string) bool { return strings.Contains(m.rule, words) })
	})
	if err := check(chosen); err != nil {
		fmt.Fprintln(os.Stderr, "mutants:", err)
		os.Exit(1)
	}
	fmt.Printf("the tests caught all %d\n", len(chosen))
}

func check(chosen []mutant) (err error) {
	if len(chosen) == 0 {
		return errors.New("no rule has those words; see test/mutants/rules_*.go")
	}
	dir, err := os.MkdirTemp("", "mutants")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	binaries, err := build(dir, chosen)
	if err != nil {
		return err
	}
	failures := make([]error, len(chosen))
	slots := make(chan struct{}, runtime.GOMAXPROCS(0))
	var running sync.WaitGroup
	for i, m := range chosen {
		slots <- struct{}{}
		running.Go(func() {
			defer func() { <-slots }()
			began := time.Now()
			verdict, err := m.try(binaries[m.catcher.pkg], i)
			if err != nil {
				verdict, failures[i] = "FAILED", fmt.Errorf("%s: %w", m.rule, err)
			}
			fmt.Printf("%5.1fs  %s: %s\n", time.Since(began).Seconds(), m.rule, verdict)
		})
	}
	running.Wait()
	return errors.Join(failures...)
}

// build returns the test program of each package that has a catcher. It runs the catchers
// with no fault turned on, so that a later failure says something about the fault.
func build(dir string, chosen []mutant) (binaries map[string]string, _ error) {
	overlay, err := writeOverlay(dir, chosen)
	if err != nil {
		return nil, err
	}
	patterns := map[string][]string{}
	for _, m := range chosen {
		patterns[m.catcher.pkg] = append(patterns[m.catcher.pkg], m.catcher.run)
	}
	binaries = map[string]string{}
	for pkg, runs := range patterns {
		binary := filepath.Join(dir, strconv.Itoa(len(binaries))+".exe")
		compile := exec.Command("go", "test", "-c", "-vet=off", "-ldflags=-s -w", "-overlay", overlay, "-o", binary, pkg)
		if output, err := compile.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("a fault does not compile:\n%s", output)
		}
		if output, err := (test{pkg, strings.Join(runs, "|")}).runWith(binary, ""); err != nil {
			return nil, fmt.Errorf("the tests fail with no fault turned on:\n%s", output)
		}
		binaries[pkg] = binary
	}
	return binaries, nil
}

// runWith runs the test in its package's test program, with the given fault turned on, if any.
func (t test) runWith(binary, fault string) (output []byte, _ error) {
	run := exec.Command(binary, "-test.failfast", "-test.timeout=5m", "-test.run", t.run)
	run.Dir, run.Env = t.pkg, append(os.Environ(), faultVariable+"="+fault)
	return run.CombinedOutput()
}

var (
	failedTest = regexp.MustCompile(`--- FAIL: (\S+)`)
	failedSeed = regexp.MustCompile(`-first (\d+)`)
)

// try turns the fault on, and says which test caught it.
func (m mutant) try(binary string, index int) (verdict string, _ error) {
	output, err := m.catcher.runWith(binary, strconv.Itoa(index))
	names := failedTest.FindAllSubmatch(output, -1)
	switch {
	case err == nil:
		return "", fmt.Errorf("it survives %s in %s", m.catcher.run, m.catcher.pkg)
	case names == nil:
		return "", fmt.Errorf("no test gave a verdict: %w\n%.2000s", err, output)
	}
	verdict = "caught by " + string(names[len(names)-1][1])
	if seed := failedSeed.FindSubmatch(output); seed != nil {
		verdict += ", seed " + string(seed[1])
	}
	return verdict, nil
}
