package grammar

import (
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/ringdht/ringdht/internal/text"
)

// ParseWords fills a kong struct from the words of a typed command. It never prints or exits.
func ParseWords[Command any](into Command, words []string) error {
	parser := kong.Must(into, kong.NoDefaultHelp(), Verbatim())
	if _, err := parser.Parse(Protect(parser, words)); err != nil {
		return errors.New(Explain(err))
	}
	return nil
}

// Verbatim is the option that a parser needs for words that went through Protect.
func Verbatim() kong.Option { return kong.KindMapper(reflect.String, kong.MapperFunc(verbatim)) }

// Protect keeps the parser from taking negative numbers, and what follows "--", for flags.
func Protect(parser *kong.Kong, words []string) []string { return negatives(parser, shielded(words)) }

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

// rewordings put the parser's messages in the user's terms. The first match counts.
// They are compiled when needed, so that a start does not pay for them.
var rewordings = []struct{ pattern, with string }{
	{`^unknown flag (-[^-,][^,]*).*`, "unknown flag $1 (put -- before an argument that starts with a dash)"},
	{`^expected one of ".*`, "the command is missing"},
	{`^expected "(<.*>)(?: \.\.\.)?"$`, "missing $1"},
	{`^\[?(.*?)\]?: expected a valid \d+ bit u?int but got (".*")$`, "$1 must be a whole number, not $2"},
	{`^(\S+): expected a float but got (".*") \(string\)$`, "$1 must be a number, not $2"},
	{`^(\S+): expected duration but got (".*?"): time: .*`, "$1 must be a time such as 500ms or 3s, not $2"},
	{`^(-\S+): expected \w+ value but got "EOL".*`, "$1 needs a value"},
	{`^(-\S+): expected \w+ value but got (".*?") \(\w+ flag\).*`, "$1 needs a value, and $2 is taken for a flag (if it is the value, join the two with =)"},
	{`^(.*), did you mean (.*)\?$`, "$1 (did you mean $2?)"},
}

// Explain rewords and shortens a parser's error, which may quote any amount of input.
func Explain(err error) string {
	message := strings.ReplaceAll(err.Error(), shield, "-")
	for _, r := range rewordings {
		if pattern := regexp.MustCompile(r.pattern); pattern.MatchString(message) {
			message = pattern.ReplaceAllString(message, r.with)
			break
		}
	}
	return text.Clip(message, 300)
}
