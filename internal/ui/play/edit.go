package play

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/sim/scenario"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// order asks for the film of a scenario, with a change if Lines or Forget is set.
type order struct {
	Name string `json:"name"`
	Text string `json:"text"`
	// Step is the index of the step that the user is in, or is about to begin unless Begun.
	// One past the last is the time after the scenario's end.
	Step  int  `json:"step"`
	Begun bool `json:"begun"`
	// Into is how long the step has run.
	Into time.Duration `json:"into"`
	// Lines are put in at that moment. Forget drops what was to come after it.
	Lines  string `json:"lines"`
	Forget bool   `json:"forget"`
}

func (o order) carryOut(ctx context.Context) (*film, error) {
	s, err := parse(o.Name, o.Text)
	if err != nil {
		return nil, err
	}
	if o.Lines == "" && !o.Forget {
		return record(ctx, s)
	}
	added, err := scenario.Parse(o.Name, o.Lines)
	if err != nil {
		return nil, protocol.Failf(protocol.BadRequest, "%v", errors.Unwrap(err)) // the user typed no line number
	}
	if o.Step < 0 || o.Step > len(s.Steps) || o.Into < 0 {
		return nil, protocol.Failf(protocol.BadRequest, "the scenario has no such moment")
	}
	before, after := o.split(s.Steps)
	if o.Forget {
		after = nil
	}
	for i, step := range added.Steps {
		// What was to come keeps its time, so a command in its way must not be waited for.
		if len(after) > 0 && isTyped(step.Command) && !inBackground(step.Command) {
			added.Steps[i].Command += background
		}
	}
	// What the user did may keep a message from ever being sent.
	for i, step := range after {
		if verb(step.Command) == "until" && !strings.HasSuffix(step.Command, orSkip) {
			after[i].Command += orSkip
		}
	}
	s.Steps = slices.Concat(before, added.Steps, after)
	if s, err = parse(o.Name, s.Format()); err != nil {
		return nil, err
	}
	f, err := record(ctx, s)
	if err != nil {
		return nil, err
	}
	// A comment at the end has become that of the first new step.
	f.Added = len(slices.DeleteFunc(before, func(s scenario.Step) bool { return s.Command == "" }))
	if f.cause != nil && f.failedAt >= f.Added && f.failedAt < f.Added+len(added.Steps) {
		return nil, protocol.Failf(protocol.BadRequest, "%v", f.cause)
	}
	return f, nil
}

const (
	background = " &"
	orSkip     = " --or-skip"
)

func verb(command string) string {
	first, _, _ := strings.Cut(command, " ")
	return first
}

func isTyped(command string) bool { return strings.HasSuffix(verb(command), ":") }

func inBackground(command string) bool { return strings.HasSuffix(command, background) }

// pause is the step that lets some time pass, if that is any.
func pause(d time.Duration) []scenario.Step {
	if d <= 0 {
		return nil
	}
	return []scenario.Step{{Command: strings.Replace(fmt.Sprint("wait ", d), "µ", "u", 1)}}
}

// split cuts the steps in two at the user's moment. Played one after the other, the
// two parts do what the whole did.
func (o order) split(steps []scenario.Step) (before, after []scenario.Step) {
	if o.Step == len(steps) {
		return append(steps, pause(o.Into)...), nil
	}
	step := steps[o.Step]
	before, after = slices.Clone(steps[:o.Step]), steps[o.Step+1:]
	var done, rest []scenario.Step
	whole, err := time.ParseDuration(strings.TrimPrefix(step.Command, "wait "))
	switch {
	case !o.Begun:
		return before, steps[o.Step:]
	case err == nil:
		done, rest = pause(min(o.Into, whole)), pause(whole-o.Into)
	case slices.Contains([]string{"wait", "until", "settle"}, verb(step.Command)):
		done, rest = pause(o.Into), []scenario.Step{{Command: step.Command}}
	case isTyped(step.Command) && !inBackground(step.Command):
		done, rest = append([]scenario.Step{{Command: step.Command + background}}, pause(o.Into)...), []scenario.Step{{Command: "wait"}}
	default:
		done = []scenario.Step{step}
	}
	if len(done) == 0 {
		return before, steps[o.Step:]
	}
	done[0].Comment = step.Comment
	return append(before, done...), append(rest, after...)
}
