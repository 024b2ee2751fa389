package main

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/tools/diagram"
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
)

type diagramCmd struct {
	Traces []string `arg:"" name:"trace" help:"Files that --trace-file wrote, in any order; - is stdin."`
	Format *string  `enum:"svg,pdf,mermaid,text" placeholder:"svg|pdf|mermaid|text" help:"What to write (default: pdf for -o *.pdf, mermaid for *.mmd, text for *.txt, else svg)."`
	Output string   `short:"o" default:"-" placeholder:"FILE" help:"Where to write it (default: stdout)."`
	Force  bool     `help:"Replace FILE if it exists."`
	Kind   []string `placeholder:"KIND" help:"Draw only these kinds of message, such as query,store; note stands for notes."`
	All    bool     `help:"Draw pings and acknowledgements too; needs traces made with --trace all."`
	Unfold bool     `help:"Draw every store by itself."`
	Title  string   `placeholder:"TEXT" help:"A heading."`
}

// Help is the longer text of --help.
func (*diagramCmd) Help() string {
	return `Merges the traces by cause and effect, so the hosts' clocks need not agree. It needs no server.

Example:

    dhtctl demo --trace-file demo.jsonl
    dhtctl diagram demo.jsonl -o demo.pdf`
}

func (c *diagramCmd) Run(a *app) error {
	if c.format() == "pdf" && command.IsStdout(c.Output) && (a.JSON || cli.IsTerminal(os.Stdout)) {
		return protocol.Failf(protocol.BadRequest, "a PDF is not text; name a file with -o FILE.pdf")
	}
	files, sources, err := c.read(a)
	if err != nil {
		return err
	}
	d, err := diagram.Build(files, diagram.Options{Title: c.Title, Kinds: c.Kind, All: c.All, Unfold: c.Unfold})
	if err != nil {
		return err
	}
	drawn, err := c.render(d)
	if err != nil {
		return err
	}
	nodes, arrows := d.Size()
	result := report.Done("%s between %s", text.Count(arrows, "arrow"), text.Count(nodes, "node")).With("nodes", nodes).With("arrows", arrows)
	switch {
	case !command.IsStdout(c.Output):
		if err := c.save(drawn, sources); err != nil {
			return err
		}
		result.Summary += ", in " + c.Output
		return a.print(result.With("path", c.Output))
	case a.JSON:
		return a.print(result.With("diagram", string(drawn)))
	}
	_, err = os.Stdout.Write(drawn)
	return err
}

func (c *diagramCmd) format() string {
	format := map[string]string{".pdf": "pdf", ".mmd": "mermaid", ".mermaid": "mermaid", ".txt": "text"}[strings.ToLower(filepath.Ext(c.Output))]
	return *cmp.Or(c.Format, &format)
}

func (c *diagramCmd) render(d *diagram.Diagram) ([]byte, error) {
	switch c.format() {
	case "pdf":
		return d.PDF()
	case "mermaid":
		return d.Mermaid(), nil
	case "text":
		return d.Text(), nil
	}
	return d.SVG(), nil
}

// sources are the files that have been read.
type sources []fs.FileInfo

func (s sources) has(info fs.FileInfo) bool {
	return slices.ContainsFunc(s, func(read fs.FileInfo) bool { return os.SameFile(read, info) })
}

// read reads each file once, however often it is named.
func (c *diagramCmd) read(a *app) (files []diagram.File, read sources, _ error) {
	for _, path := range c.Traces {
		file, info, err := readTrace(path)
		if err != nil {
			return nil, nil, err
		}
		if read.has(info) {
			continue
		}
		for _, line := range file.Cut {
			a.console.Notef("note: %s, line %d: an event was cut short, and is left out", file.Name, line)
		}
		files, read = append(files, file), append(read, info)
	}
	return files, read, nil
}

func readTrace(path string) (_ diagram.File, info fs.FileInfo, err error) {
	in, name := os.Stdin, "stdin"
	if path != "-" {
		if in, err = os.Open(path); err == nil {
			defer func() { _ = in.Close() }()
		}
		name = path
	}
	if err == nil {
		info, err = in.Stat()
	}
	if err == nil && info.IsDir() {
		err = errors.New("it is a folder")
	}
	if err != nil {
		return diagram.File{}, nil, protocol.Failf(protocol.BadRequest, "cannot read %s: %v; give files that --trace-file wrote", name, cmp.Or(errors.Unwrap(err), err))
	}
	file, err := diagram.Read(name, in)
	return file, info, err
}

func (c *diagramCmd) save(drawn []byte, traces sources) error {
	if info, err := os.Stat(c.Output); err == nil && traces.has(info) {
		return protocol.Failf(protocol.BadRequest, "%s is one of the traces; choose another -o", c.Output)
	}
	mode := os.O_EXCL
	if c.Force {
		mode = os.O_TRUNC
	}
	out, err := os.OpenFile(c.Output, os.O_WRONLY|os.O_CREATE|mode, 0o666)
	if info, statErr := os.Stat(c.Output); errors.Is(err, fs.ErrExist) && statErr == nil && info.IsDir() {
		err = errors.New("it is a folder")
	}
	if err == nil {
		_, err = out.Write(drawn)
		err = cmp.Or(err, out.Close())
	}
	switch {
	case errors.Is(err, fs.ErrExist):
		return protocol.Failf(protocol.BadRequest, "%s exists; add --force to replace it, or choose another -o", c.Output)
	case err != nil:
		return protocol.Failf(protocol.BadRequest, "cannot write %s: %v; choose another -o", c.Output, cmp.Or(errors.Unwrap(err), err))
	}
	return nil
}
