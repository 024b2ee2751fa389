package main

import (
	"cmp"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/ui/play"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

type playCmd struct {
	Scenario      string `arg:"" optional:"" help:"A scenario file, or the name of a lesson."`
	HTTP          string `name:"http" placeholder:"ADDR" help:"Where to serve the page (default: 127.0.0.1:8080, or a free port if that is taken)."`
	HTTPTokenFile string `name:"http-token-file" placeholder:"F" help:"The token that the page asks for."`
}

// Help is the longer text of dhtctl play --help.
func (c *playCmd) Help() string {
	return `Serves a page on which the real registry and peers run in the simulator. Pause, step and go back; type commands, drop messages and kill peers; save what you did as a scenario file. In the source tree, make site builds the same page for any web host.

Example:

    dhtctl play              # the first lesson; the others are in its menu
    dhtctl play overlays     # the same join on ring and on chord
    dhtctl play saved.txt`
}

// Run serves until Ctrl-C or SIGTERM, which is its normal end.
func (c *playCmd) Run(a *app) (err error) {
	opening, err := c.opening()
	if err != nil {
		return err
	}
	site, err := play.Listen(cmp.Or(c.HTTP, upHTTP), c.HTTPTokenFile, opening)
	if c.HTTP == "" && errors.Is(err, protocol.AddressTaken) {
		site, err = play.Listen(anyPort, c.HTTPTokenFile, opening)
	}
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, site.Close()) }()
	if err := a.print(report.Done("open %s in a browser; Ctrl-C stops it", site.URL()).With("url", site.URL())); err != nil {
		return err
	}
	<-a.ctx.Done()
	return nil
}

// opening prefers a lesson to a file of the same name, which ./NAME opens.
func (c *playCmd) opening() (play.Script, error) {
	lessons := play.Lessons()
	var names []string
	for _, lesson := range lessons {
		names = append(names, lesson.Name)
	}
	if i := slices.Index(names, cmp.Or(c.Scenario, names[0])); i >= 0 {
		return lessons[i], nil
	}
	var text []byte
	file, err := os.Open(c.Scenario)
	if err == nil {
		text, err = io.ReadAll(io.LimitReader(file, play.MaxScriptBytes+1))
		err = errors.Join(err, file.Close())
	}
	if err != nil {
		return play.Script{}, protocol.Failf(protocol.BadRequest, "%v; give a scenario file, or one of the lessons: %s", err, strings.Join(names, ", "))
	}
	return play.Read(filepath.Base(c.Scenario), string(text))
}
