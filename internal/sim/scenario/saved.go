package scenario

import (
	"encoding/csv"
	"errors"
	"regexp"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/trace"
)

// Scenarios that were saved up to 4cf07e4 were read by other rules than the shell's. They
// carry their results, by which this file knows them, and keeps their meaning.

// recordedResult finds the saved result of a command that is beginning.
func (p *Player) recordedResult(r Result, background bool) string {
	for _, step := range p.ahead {
		for _, line := range step.Expected {
			for _, outcome := range []trace.Reply{trace.Success, trace.Failure} {
				if strings.HasPrefix(line, r.Host+": "+string(outcome)+" "+r.Command) {
					return line
				}
			}
		}
		if !background {
			break
		}
	}
	return ""
}

// readBeforeDetection reports whether the command's saved result is a success that does not name the file's key.
func (t *typed) readBeforeDetection() bool {
	return strings.Contains(t.recorded, ": "+string(trace.Success)+" ") && !strings.Contains(t.recorded, withTheKey)
}

// stagedBeforeDetection is asked when a file is refused. The line dht has no result of its
// own, but if a later line has one, the file was once taken.
func (t *typed) stagedBeforeDetection() bool {
	return strings.HasPrefix(t.step.Command, "dht ") && slices.ContainsFunc(t.ahead, func(s Step) bool { return len(s.Expected) > 0 })
}

// savedOptions read a file as it was read then: with commas, a header on its first line,
// the first column as the key, and the last of the rows that share one.
func savedOptions(content string, given dataset.Options) dataset.Options {
	then := dataset.Options{Delimiter: ",", Skip: new(0), Raw: true, OnDuplicate: dataset.KeepLast}
	if header, err := csv.NewReader(strings.NewReader(content)).Read(); err == nil && len(given.DefaultKeys) == 0 {
		then.Keys = header[:1]
	}
	return given.Or(then)
}

// openQuote is a word that starts with a quote, and has no other of its kind.
var openQuote = regexp.MustCompile(`(^|\s)((?:[^\s"'=]*=)?(?:'[^\s']*|"[^\s"]*))(\s|$)`)

// check parses the command. In a saved one, a quote that is never closed was plain text.
func (s *Step) check() error {
	_, err := parseCommand(s.Command)
	if errors.Is(err, grammar.ErrOpenQuote) && len(s.Expected) > 0 {
		s.Command = openQuote.ReplaceAllStringFunc(s.Command, func(match string) string {
			word := strings.TrimSpace(match)
			return strings.Replace(match, word, grammar.Quote(word), 1)
		})
		_, err = parseCommand(s.Command)
	}
	return err
}
