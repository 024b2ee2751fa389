package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/tools/exercise"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// rulesFailed is a reason in the result line only. No message carries it.
const rulesFailed protocol.Reason = "RULES_FAILED"

type exerciseCmd struct {
	Role    exercise.Role `arg:"" enum:"server,peer" help:"Which program it is: server or peer."`
	Command []string      `arg:"" help:"The command that starts it, after --."`
	Stage   []string      `placeholder:"S" help:"Check only this stage, such as register, or this rule, such as query/forward; repeatable."`
	Seed    *uint64       `placeholder:"N" help:"Decides the ring sizes, names and keys (default: a new one each run)."`
	Wait    time.Duration `default:"2s" placeholder:"D" help:"How long the program may take over a step, and five times that to start (default: ${default})."`
}

// Help is the longer text of --help.
func (*exerciseCmd) Help() string {
	return `Starts your program, types at it, and plays every other host on loopback.
docs/exercise.md states the exercise. Exit status: 0 if every rule passes, 1 if not.

Examples:

    dhtctl exercise server -- python3 server.py
    dhtctl exercise peer --stage register -- java Peer`
}

func (c *exerciseCmd) Run(a *app) error {
	if c.Wait <= 0 || c.Wait > time.Hour {
		return protocol.Failf(protocol.BadRequest, "--wait must be above 0 and at most 1h, such as 2s, not %v", c.Wait)
	}
	cfg := exercise.Config{Role: c.Role, Command: c.Command, Only: c.Stage, Seed: rand.Uint64N(1e9), Wait: c.Wait, Group: a.network.Group}
	if c.Seed != nil {
		cfg.Seed = *c.Seed
	}
	var verdicts []exercise.Verdict
	var failed []string
	untried := 0
	err := exercise.Run(a.ctx, cfg, func(v exercise.Verdict) {
		verdicts = append(verdicts, v)
		if v.Result == exercise.Fail {
			failed = append(failed, v.Rule)
		}
		if v.Needs != "" {
			untried++
		} else if !a.JSON {
			_, _ = os.Stdout.WriteString(explainVerdict(v)) // the result line reports a closed stdout
		}
	})
	if a.ctx.Err() != nil {
		return protocol.Failf(protocol.Unavailable, "interrupted after %s", text.Count(len(verdicts), "rule"))
	}
	if err != nil {
		return err
	}
	if untried > 0 && !a.JSON { // one line, so that the first failure stays on the screen
		fmt.Printf("%s  %s not tried, for building on one that failed\n", exercise.Fail, text.Count(untried, "rule"))
	}
	passed := len(verdicts) - len(failed)
	result := report.Done("%d of %s passed, with --seed %d", passed, text.Count(len(verdicts), "rule"), cfg.Seed)
	if len(failed) > 0 {
		result.Err = cli.WithStatus(cli.ExitRuleFailed, protocol.Failf(rulesFailed,
			"%s; to repeat the first failure, add: --seed %d --stage %s", result.Summary, cfg.Seed, failed[0]))
	}
	return a.print(result.With("role", c.Role).With("seed", cfg.Seed).With("passed", passed).With("failed", len(failed)).With("rules", verdicts))
}

func explainVerdict(v exercise.Verdict) string {
	var b strings.Builder
	section := func(label string, lines ...string) {
		for _, line := range lines {
			fmt.Fprintf(&b, "      %-9s %s\n", label, text.Escape(strings.ReplaceAll(line, "\t", "    ")))
			label = ""
		}
	}
	fmt.Fprintf(&b, "%s  %s: %s\n", v.Result, v.Rule, v.Title)
	if v.Failure != nil {
		section("sent", v.Sent)
		section("expected", v.Expected)
		section("got", v.Got)
		section("why", v.Why)
		section("diagram", v.Diagram...)
		section("output", v.Output...)
	}
	return b.String()
}
