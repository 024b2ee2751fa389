// Package cli holds what the three programs share as processes: common flags,
// parsing, exit statuses, and the way the trace reaches stderr and its file.
// It knows no command.
package cli

import (
	"fmt"
	"os"
	"runtime/debug"
	"slices"

	"github.com/alecthomas/kong"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/trace"
)

// version is set by the linker: -X github.com/ringdht/ringdht/internal/ui/cli.version=….
var version string

// Version returns the version of this build.
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// Program describes one of the three programs.
type Program struct {
	Name string
	// Help says what the program is for, with an example.
	Help string
	// Trace is the default of --trace.
	Trace trace.Level
	// Variables lets each flag come from the environment.
	Variables bool
}

// Parse fills into, a pointer to a kong struct, from args. It exits the
// process after help, --help, --version and a completion. Its error is a UsageError.
func (p Program) Parse(into any, args []string) (*kong.Context, error) {
	taken := variables{}
	parser := kong.Must(into,
		taken.option(p.Variables),
		kong.Name(p.Name), kong.Description(p.Help),
		kong.Vars{"version": p.Name + " " + Version(), "trace": defaultTrace(p.Trace)},
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 100, FlagsLast: true}),
		grammar.Verbatim())
	if len(args) > 0 && args[0] == completeWord {
		complete(os.Stdout, parser.Model.Node, args[1:])
		parser.Exit(ExitDone)
	}
	if len(args) > 0 && args[0] == "help" && (len(args) == 1 || len(parser.Model.Children) > 0) {
		args = slices.Concat(args[1:], []string{"--help"})
	}
	ctx, err := parser.Parse(commandFirst(parser, grammar.Protect(parser, args)))
	if err != nil {
		usage := p.usageError(err)
		usage.Message = taken.blame(usage.Message)
		return nil, usage
	}
	return ctx, nil
}

// ParseWords fills a kong struct from the words of a typed command. It never prints or exits.
func ParseWords(into any, words []string) error { return grammar.ParseWords(into, words) }

// Clip cuts s to a number of characters, and marks the cut.
func Clip(s string, limit int) string { return text.Clip(s, limit) }

// commandFirst lets a command's own flags stand before its name.
func commandFirst(parser *kong.Kong, args []string) []string {
	understood := func(args []string) bool {
		ctx, err := kong.Trace(parser, args)
		return err == nil && ctx.Error == nil
	}
	if understood(args) {
		return args
	}
	for i, arg := range args {
		isCommand := slices.ContainsFunc(parser.Model.Children, func(command *kong.Node) bool { return command.Name == arg })
		if moved := slices.Concat([]string{arg}, args[:i], args[i+1:]); isCommand && understood(moved) {
			return moved
		}
	}
	return args
}

// Complain writes an error that ends the program to stderr, and returns its exit status.
func (p Program) Complain(err error) int {
	_, _ = fmt.Fprintf(os.Stderr, "%s: %s\n", p.Name, Message(err)) // there is nowhere else to say it
	return ExitStatus(err)
}
