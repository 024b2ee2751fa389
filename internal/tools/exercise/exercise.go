// Package exercise checks a learner's own server or peer against docs/exercise.md. It starts
// the program, types at it, and plays every other host on loopback. It shares no code with
// the state machines, and the exercise's messages are not those of ringdht's wire.
package exercise

import (
	"context"
	"hash/fnv"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Role is the program that is checked.
type Role string

// The roles.
const (
	Server Role = "server"
	Peer   Role = "peer"
)

// Config describes one run.
type Config struct {
	Role Role
	// Command starts the program. The specified arguments are added to it.
	Command []string
	// Only lists the stages or single rules to check. If it is empty, all are checked.
	Only []string
	// Seed decides the ring sizes, names and keys.
	Seed uint64
	// Wait is how long the program may take over one step.
	Wait  time.Duration
	Group protocol.Group
}

// Result is PASS or FAIL.
type Result string

// The results.
const (
	Pass Result = "PASS"
	Fail Result = "FAIL"
)

// Verdict is the outcome of one rule.
type Verdict struct {
	Stage  string `json:"stage"`
	Rule   string `json:"rule"`
	Title  string `json:"title"`
	Result Result `json:"result"`
	// Needs names a failed rule that this one builds on. This one was then not tried.
	Needs string `json:"needs,omitempty"`
	*Failure
}

// Failure explains a rule that was tried and did not hold.
type Failure struct {
	// Sent is the last thing that the checker sent or typed.
	Sent     string `json:"sent"`
	Expected string `json:"expected"`
	Got      string `json:"got"`
	Why      string `json:"why"`
	// Diagram has the lines of a time-space diagram, and Output the program's last lines.
	Diagram []string `json:"diagram"`
	Output  []string `json:"output"`
}

// rule is one thing that a program must do. Each rule gets a new process, so that
// what one rule leaves behind cannot fail another.
type rule struct {
	// name is STAGE/RULE.
	name, title string
	// needs lists, with spaces between them, earlier rules whose steps this one repeats.
	needs string
	check func(*trial)
}

func (r rule) stage() string {
	stage, _, _ := strings.Cut(r.name, "/")
	return stage
}

func (r Role) rules() []rule {
	if r == Server {
		return slices.Concat(serverRules(), serverRefusals())
	}
	return slices.Concat(peerRules(), peerChangeRules(), peerRefusals())
}

func (c Config) chosen() ([]rule, error) {
	all := c.Role.rules()
	var stages []string
	for _, r := range all {
		stages = append(stages, r.stage())
	}
	for _, name := range c.Only {
		if !slices.Contains(stages, name) && !slices.ContainsFunc(all, func(r rule) bool { return r.name == name }) {
			return nil, protocol.Failf(protocol.BadRequest, "a %s has no stage or rule %q; its stages are %s",
				c.Role, text.Clip(name, 40), strings.Join(slices.Compact(stages), ", "))
		}
	}
	return slices.DeleteFunc(all, func(r rule) bool {
		return len(c.Only) > 0 && !slices.Contains(c.Only, r.stage()) && !slices.Contains(c.Only, r.name)
	}), nil
}

// Run checks the rules in order, and reports each verdict as soon as it is known.
// An error means that the checker could not do its work, or was interrupted.
func Run(ctx context.Context, cfg Config, report func(Verdict)) error {
	rules, err := cfg.chosen()
	if err != nil {
		return err
	}
	// causes maps each failed rule to the rule that has to be mended first.
	causes := map[string]string{}
	for _, r := range rules {
		v := Verdict{Stage: r.stage(), Rule: r.name, Title: r.title, Result: Fail}
		for need := range strings.FieldsSeq(r.needs) {
			if v.Needs == "" {
				v.Needs = causes[need]
			}
		}
		if v.Needs == "" {
			v.Failure, err = newTrial(ctx, cfg, r.random(cfg.Seed)).run(r.check)
		}
		switch {
		case err != nil:
			return err
		case v.Needs != "":
			causes[r.name] = v.Needs
		case v.Failure != nil:
			causes[r.name] = r.name
		default:
			v.Result = Pass
		}
		report(v)
	}
	return nil
}

// random depends only on the seed and the rule, so a rule goes the same way when it is run alone.
func (r rule) random(seed uint64) *rand.Rand {
	hash := fnv.New64a()
	_, _ = hash.Write([]byte(r.name)) // a hash never fails
	return rand.New(rand.NewPCG(seed, hash.Sum64()))
}
