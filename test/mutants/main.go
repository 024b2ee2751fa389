// Command mutants checks the tests: it breaks one safety rule at a time, in a copy of
// the source that only the compiler sees, and fails unless a test notices.
//
// Run it from the repository's root. Arguments pick the mutants whose rule contains one of them.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"time"
)

// mutant is one planted fault.
type mutant struct {
	// rule is what it breaks.
	rule string
	// The text old occurs once in file, and is replaced by new.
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

func check(chosen []mutant) error {
	if len(chosen) == 0 {
		return errors.New("no rule has those words; see test/mutants/rules_*.go")
	}
	if err := passUnchanged(chosen); err != nil {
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
			verdict, err := m.try()
			if err != nil {
				verdict, failures[i] = "FAILED", fmt.Errorf("%s: %w", m.rule, err)
			}
			fmt.Printf("%5.1fs  %s: %s\n", time.Since(began).Seconds(), m.rule, verdict)
		})
	}
	running.Wait()
	return errors.Join(failures...)
}

// passUnchanged makes sure that a failure says something about the mutant.
func passUnchanged(chosen []mutant) error {
	patterns := map[string][]string{}
	for _, m := range chosen {
		patterns[m.catcher.pkg] = append(patterns[m.catcher.pkg], m.catcher.run)
	}
	for pkg, runs := range patterns {
		if output, err := goTest("-run", strings.Join(runs, "|"), pkg).CombinedOutput(); err != nil {
			return fmt.Errorf("the tests fail with no fault planted:\n%s", output)
		}
	}
	return nil
}

func goTest(args ...string) *exec.Cmd {
	return exec.Command("go", append([]string{"test", "-vet=off"}, args...)...)
}

// source returns the changed file.
func (m mutant) source(root string) ([]byte, error) {
	text, err := os.ReadFile(filepath.Join(root, m.file))
	if count := bytes.Count(text, []byte(m.old)); err == nil && count != 1 {
		err = fmt.Errorf("%s has %q %d times, not once; bring test/mutants/rules_*.go up to date", m.file, m.old, count)
	}
	return bytes.Replace(text, []byte(m.old), []byte(m.new), 1), err
}

var (
	failedTest = regexp.MustCompile(`--- FAIL: (\S+)`)
	failedSeed = regexp.MustCompile(`-first (\d+)`)
)

// try plants the fault, and says which test caught it.
func (m mutant) try() (verdict string, err error) {
	dir, err := os.MkdirTemp("", "mutant")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	binary, err := m.build(dir)
	if err != nil {
		return "", err
	}
	run := exec.Command(binary, "-test.failfast", "-test.timeout=3m", "-test.run", m.catcher.run)
	run.Dir = m.catcher.pkg
	output, err := run.CombinedOutput()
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

func (m mutant) build(dir string) (binary string, _ error) {
	text, err := m.source(".")
	if err != nil {
		return "", err
	}
	changed, overlay, binary := filepath.Join(dir, "changed.go"), filepath.Join(dir, "overlay.json"), filepath.Join(dir, "test.exe")
	list, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{m.file: changed}})
	if err = errors.Join(err, os.WriteFile(changed, text, 0o600), os.WriteFile(overlay, list, 0o600)); err != nil {
		return "", err
	}
	if output, err := goTest("-c", "-ldflags=-s -w", "-overlay", overlay, "-o", binary, m.catcher.pkg).CombinedOutput(); err != nil {
		return "", fmt.Errorf("it does not compile:\n%s", output)
	}
	return binary, nil
}
