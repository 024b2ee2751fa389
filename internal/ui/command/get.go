package command

import (
	"context"
	"errors"
	"io"
	"iter"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// lookAhead is how many keys are asked for while an earlier answer is awaited.
const lookAhead = 64

// Get looks keys up. Unlike a Task, it has a result for each key.
type Get struct {
	Keys []string `arg:"" name:"key" help:"The keys, or - to read them from stdin, one a line."`
}

// Results yields one result for each key, in order, each as soon as it is known.
func (g Get) Results(ctx context.Context, env Env) iter.Seq[report.Result] {
	return func(yield func(report.Result) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		answers := make(chan chan report.Result, lookAhead)
		go g.ask(ctx, env, answers)
		for ctx.Err() == nil {
			select {
			case answer, more := <-answers:
				if !more && ctx.Err() == nil {
					return
				}
				if more && (!yield(<-answer) || ctx.Err() != nil) {
					return
				}
			case <-ctx.Done():
			}
		}
		yield(report.Failed(ctx.Err()))
	}
}

func (g Get) ask(ctx context.Context, env Env, answers chan<- chan report.Result) {
	defer close(answers)
	for key, err := range g.keys(env.Stdin) {
		answer := make(chan report.Result, 1)
		select {
		case answers <- answer:
		case <-ctx.Done():
			return
		}
		if err != nil {
			answer <- report.Failed(err)
			continue
		}
		go func() {
			record, err := env.table().Get(ctx, key)
			answer <- report.Lookup(record, err, findCommand(env.Table, record.Key))
		}()
	}
}

// findCommand is safe to paste into a shell.
func findCommand(table, key string) string {
	command := "dhtctl "
	if table != protocol.MainTable {
		command += "--table=" + text.ShellWord(table) + " "
	}
	if command += "find "; strings.HasPrefix(key, "-") {
		command += "-- "
	}
	return command + text.ShellWord(key)
}

func (g Get) keys(stdin io.Reader) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for _, key := range g.Keys {
			if key == "-" && !readKeys(stdin, yield) || key != "-" && !yield(key, nil) {
				return
			}
		}
	}
}

// readKeys yields the lines that are not blank, and reports whether to go on.
func readKeys(stdin io.Reader, yield func(string, error) bool) bool {
	for lines := cli.NewLines(stdin); ; {
		key, err := lines.Next()
		switch {
		case errors.Is(err, io.EOF):
			return true
		case err != nil && !errors.Is(err, protocol.TooLarge):
			return yield("", protocol.Failf(protocol.BadData, "cannot read the keys: %v", err))
		case strings.TrimSpace(key) != "" && !yield(key, err):
			return false
		}
	}
}
