// Package play is behind the page of dhtctl play, over HTTP or as WebAssembly. It keeps no state: each call plays a
// whole scenario on the simulator and returns a film of it, and the browser moves
// through that film. What the user does is written into the scenario, which is then
// played again; the simulator is deterministic, so the past comes out the same.
package play

import (
	"embed"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/sim/scenario"
	"github.com/ringdht/ringdht/pkg/protocol"
)

//go:embed lessons
var files embed.FS

// MaxScriptBytes bounds the text of a scenario.
const MaxScriptBytes = 512 << 10

// Script is a scenario as text.
type Script struct {
	Name  string `json:"name"`
	Title string `json:"title"`
	Text  string `json:"text"`
}

// Read checks a scenario.
func Read(name, text string) (Script, error) {
	s, err := parse(name, text)
	if err != nil {
		return Script{}, err
	}
	return Script{Name: name, Title: s.Title(), Text: text}, nil
}

func parse(name, text string) (*scenario.Scenario, error) {
	if len(text) > MaxScriptBytes {
		return nil, protocol.Failf(protocol.TooLarge, "a scenario may have %d KiB, with its CSV files", MaxScriptBytes>>10)
	}
	s, err := scenario.Parse(name, text)
	if err != nil {
		return nil, protocol.Failf(protocol.BadRequest, "%v", err)
	}
	return s, nil
}

// Lessons are the built-in scenarios, in the order in which they are taught.
func Lessons() (lessons []Script) {
	paths, _ := fs.Glob(files, "lessons/*.txt") // the pattern is well formed
	for _, path := range paths {
		text, _ := files.ReadFile(path) // it was just listed
		_, name, _ := strings.Cut(strings.TrimSuffix(path, ".txt"), "-")
		lesson, err := Read(name, string(text))
		if err != nil {
			panic(fmt.Sprint("a built-in lesson is malformed: ", err))
		}
		lessons = append(lessons, lesson)
	}
	return lessons
}

// menu is what the page can open, and the name of that which it opens first.
type menu struct {
	Scripts []Script `json:"scripts"`
	Opening string   `json:"opening"`
}

func menuWith(opening Script) menu {
	m := menu{Scripts: Lessons(), Opening: opening.Name}
	if !slices.Contains(m.Scripts, opening) {
		m.Scripts = slices.Insert(m.Scripts, 0, opening)
	}
	return m
}
