// Package cli holds what the three programs share as processes: common flags,
// parsing, exit statuses, and the way the trace reaches stderr and its file.
// It knows no command.
package cli

import (
	"errors"
	"fmt"
	"os"
	"reflect"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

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

// Parse fills grammar, a pointer to a kong struct, from args. It exits the
// process after --help, --version and a completion. Its error is a UsageError.
func (p Program) Parse(grammar any, args []string) (*kong.Context, error) {
	taken := variables{}
	parser := kong.Must(grammar,
		taken.option(p.Variables),
		kong.Name(p.Name), kong.Description(p.Help),
		kong.Vars{"version": p.Name + " " + Version(), "trace": defaultTrace(p.Trace)},
		kong.ConfigureHelp(kong.HelpOptions{Compact: true, WrapUpperBound: 100}),
		kong.KindMapper(reflect.String, kong.MapperFunc(verbatim)))
	if len(args) > 0 && args[0] == completeWord {
		complete(os.Stdout, parser.Model.Node, args[1:])
		parser.Exit(ExitDone)
	}
	ctx, err := parser.Parse(commandFirst(parser, negatives(parser, shielded(args))))
	if err != nil {
		usage := p.usageError(err)
		usage.Message = taken.blame(usage.Message)
		return nil, usage
	}
	return ctx, nil
}

// ParseWords fills grammar from the words of a typed command. It never prints or exits.
func ParseWords(grammar any, words []string) error {
	parser := kong.Must(grammar, kong.NoDefaultHelp(), kong.KindMapper(reflect.String, kong.MapperFunc(verbatim)))
	if _, err := parser.Parse(negatives(parser, shielded(words))); err != nil {
		return errors.New(explain(err))
	}
	return nil
}

// Clip cuts s to a number of characters, and marks the cut.
func Clip(s string, limit int) string {
	for i := range s {
		if limit--; limit < 0 {
			return s[:i] + "…"
		}
	}
	return s
}

// verbatim decodes a string byte for byte. Kong's own decoder would replace
// invalid UTF-8, and so change a key or a path without a word.
func verbatim(ctx *kong.DecodeContext, target reflect.Value) error {
	token, err := ctx.Scan.PopValue("string")
	if err != nil {
		return err
	}
	value := fmt.Sprint(token.Value)
	if rest, ok := strings.CutPrefix(value, shield); ok {
		value = "-" + rest
	}
	target.SetString(value)
	return nil
}

// shield stands for the leading dash of an argument. No command line can hold it.
const shield = "\x00-"

// shielded lets "--" stand in the middle of a list of arguments, which kong would end there.
func shielded(args []string) []string {
	end := slices.Index(args, "--")
	if end < 0 {
		return args
	}
	safe := slices.Clone(args[:end])
	for _, arg := range args[end+1:] {
		if rest, ok := strings.CutPrefix(arg, "-"); ok {
			arg = shield + rest
		}
		safe = append(safe, arg)
	}
	return safe
}

// negatives lets a number such as -5 be an argument, of a command that has one tagged signed.
func negatives(parser *kong.Kong, args []string) []string {
	safe := slices.Clone(args)
	for i, arg := range args {
		if _, err := strconv.ParseInt(arg, 10, 64); err == nil && arg[0] == '-' {
			safe[i] = shield + arg[1:]
		}
	}
	if slices.Equal(safe, args) {
		return args
	}
	signed := func(p *kong.Path) bool { return p.Positional != nil && p.Positional.Tag.Has("signed") }
	if ctx, err := kong.Trace(parser, safe); err == nil && slices.ContainsFunc(ctx.Path, signed) {
		return safe
	}
	return args
}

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
