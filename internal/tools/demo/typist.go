package demo

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	success = "SUCCESS"
	// pollInterval paces a question that is asked until its answer settles.
	pollInterval = 20 * time.Millisecond
	// settleTime is how long a member may lag behind a change that has been committed.
	settleTime = 10 * time.Second
)

// typist types at the peers, and tells the story.
type typist struct {
	fleet   *fleet
	checked int
	steps   int
	// outErr is the first error in telling the story. It ends the tour.
	outErr error
}

func (t *typist) say(format string, args ...any) {
	_, err := fmt.Fprintln(t.fleet.cfg.Out, text.Escape(fmt.Sprintf(format, args...)))
	t.outErr = cmp.Or(t.outErr, err)
}

func (t *typist) step(format string, args ...any) {
	if t.steps++; t.steps > 1 {
		t.say("")
	}
	t.say("%d. %s", t.steps, fmt.Sprintf(format, args...))
}

// poll calls settled until it returns true, or for as long as limit.
func poll(ctx context.Context, limit time.Duration, settled func() bool) {
	for deadline := time.Now().Add(limit); !settled() && time.Now().Before(deadline); {
		select {
		case <-ctx.Done():
			return
		case <-time.After(pollInterval):
		}
	}
}

// ask types a command without showing it. Like a person, it types it again after BUSY.
func (t *typist) ask(p *process, command string) (got answer, err error) {
	if t.outErr != nil {
		return got, t.outErr
	}
	poll(t.fleet.ctx, answerTimeout, func() bool {
		p.send(note{Verb: verbType, Text: command})
		var line string
		if line, err = t.fleet.await(p, verbStdout); err != nil {
			return true
		}
		if got = (answer{}); json.Unmarshal([]byte(line), &got) != nil || got.Command != strings.Fields(command)[0] {
			err = wrong("%s answered %q with: %s", p.name, command, line)
		}
		return err != nil || got.Reason != protocol.Busy
	})
	return got, err
}

func (t *typist) prompt(p *process, command string) { t.say("   %s> %s", p.name, command) }

func (t *typist) result(got answer) { t.say("   %s", got.line()) }

// do shows a command and its result, which must be a success.
func (t *typist) do(p *process, command string) (answer, error) {
	t.prompt(p, command)
	got, err := t.ask(p, command)
	if err != nil {
		return got, err
	}
	t.result(got)
	return got, t.succeeded(p, got)
}

// doBriefly is do on one line, for a command whose result says nothing new.
func (t *typist) doBriefly(p *process, command string) (answer, error) {
	got, err := t.ask(p, command)
	if err != nil {
		return got, err
	}
	t.say("   %-40s %s", p.name+"> "+command, strings.TrimSpace(got.Status+" "+string(got.Reason)))
	return got, t.succeeded(p, got)
}

func (t *typist) succeeded(p *process, got answer) error {
	if got.Status != success {
		return wrong("%s should have succeeded, but got: %s", p.name, got.line())
	}
	t.checked++
	return nil
}
