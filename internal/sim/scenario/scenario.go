// Package scenario tells the simulator what to do in a few lines of text, and
// writes down what came of it. README.md describes the format. It reads no file.
package scenario

import (
	"embed"
	"fmt"
	"io/fs"
	"path"
	"strings"
)

// Step is one command, with what stands around it.
type Step struct {
	// Line is that of the command.
	Line int
	// Comment is the comments and blank lines above it, as written.
	Comment []string
	// Command is empty in a last step that has only a comment.
	Command string
	// Input is the CSV below a file command.
	Input []string
	// Expected is the messages and results.
	Expected []string
}

// Scenario is a parsed file.
type Scenario struct {
	Name  string
	Steps []Step
}

const (
	commentMark = "#"
	inputMark   = "| "
	outputMark  = "  "
)

// Parse reads a scenario, and checks the syntax of its commands.
func Parse(name, text string) (*Scenario, error) {
	s, number := &Scenario{Name: name}, 0
	var comment []string
	for line := range strings.Lines(strings.TrimPrefix(text, "\uFEFF")) {
		line, number = strings.TrimRight(line, " \t\r\n"), number+1
		input, isInput := strings.CutPrefix(line, inputMark[:1])
		switch {
		case line == "" || strings.HasPrefix(line, commentMark):
			comment = append(comment, line)
		case !isInput && line == strings.TrimSpace(line):
			s.Steps, comment = append(s.Steps, Step{Line: number, Comment: comment, Command: line}), nil
		case len(s.Steps) == 0 || comment != nil:
			return nil, s.errorAt(number, fmt.Errorf("a line that is indented, or starts with |, must follow its command"))
		case isInput:
			last := &s.Steps[len(s.Steps)-1]
			last.Input = append(last.Input, strings.TrimPrefix(input, " "))
		default:
			last := &s.Steps[len(s.Steps)-1]
			last.Expected = append(last.Expected, strings.TrimSpace(line))
		}
	}
	for i := range s.Steps {
		if err := s.Steps[i].check(); err != nil {
			return nil, s.errorAt(s.Steps[i].Line, err)
		}
	}
	if comment != nil {
		s.Steps = append(s.Steps, Step{Line: number + 1, Comment: comment})
	}
	return s, nil
}

func (s *Scenario) errorAt(line int, err error) error {
	return fmt.Errorf("%s, line %d: %w", s.Name, line, err)
}

// Format is the reverse of Parse.
func (s *Scenario) Format() string {
	var text strings.Builder
	write := func(mark string, lines ...string) {
		for _, line := range lines {
			text.WriteString(mark + line + "\n")
		}
	}
	for _, step := range s.Steps {
		if write("", step.Comment...); step.Command != "" {
			write("", step.Command)
		}
		write(inputMark, step.Input...)
		write(outputMark, step.Expected...)
	}
	return text.String()
}

// Text is the comment as prose.
func (s Step) Text() string {
	lines := make([]string, len(s.Comment))
	for i, line := range s.Comment {
		lines[i] = strings.TrimSpace(strings.TrimPrefix(line, commentMark))
	}
	return strings.TrimSpace(strings.Join(lines, "\n"))
}

// Title is the first line of the first comment.
func (s *Scenario) Title() string {
	if len(s.Steps) == 0 {
		return ""
	}
	title, _, _ := strings.Cut(s.Steps[0].Text(), "\n")
	return title
}

//go:embed lessons/*.txt
var lessons embed.FS

// Lessons names the built-in scenarios.
func Lessons() (names []string) {
	files, _ := fs.Glob(lessons, "lessons/*.txt") // the pattern is good
	for _, file := range files {
		names = append(names, strings.TrimSuffix(path.Base(file), ".txt"))
	}
	return names
}

// Lesson returns a built-in scenario.
func Lesson(name string) (*Scenario, error) {
	text, err := lessons.ReadFile("lessons/" + name + ".txt")
	if err != nil {
		return nil, fmt.Errorf("there is no lesson %q; choose from %s", name, strings.Join(Lessons(), ", "))
	}
	return Parse(name, string(text))
}
