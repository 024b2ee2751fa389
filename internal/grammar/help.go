package grammar

import (
	"cmp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Option is a flag, such as --skip, with the word that stands for its value, if it has one.
type Option struct{ Flag, Short, Value, Help string }

// OptionsOf lists the flags of a pointer to a kong struct, so the help cannot differ from the parser.
func OptionsOf[Command any](command Command) (options []Option) {
	for _, flag := range kong.Must(command, kong.NoDefaultHelp()).Model.Flags {
		o := Option{Flag: "--" + flag.Name, Help: flag.Help}
		if flag.Short != 0 {
			o.Short = "-" + string(flag.Short)
		}
		if !flag.IsBool() {
			o.Value = cmp.Or(flag.PlaceHolder, strings.ToUpper(flag.Name))
		}
		options = append(options, o)
	}
	return options
}

// Help is a table of commands or options, each with what it does, and a line to sum it up.
type Help struct {
	Summary string
	Rows    [][]string
}

// HelpFor explains one of the verbs, or lists them all if the name is empty.
func HelpFor(name string, verbs []Verb, optionsOf func(Verb) []Option) (h Help, _ *protocol.Failure) {
	if name == "" {
		for _, v := range verbs {
			h.Rows = append(h.Rows, []string{v.Usage(), v.Summary})
		}
		h.Summary = "for a command's options, try: help COMMAND"
		return h, nil
	}
	i := slices.IndexFunc(verbs, func(v Verb) bool { return strings.EqualFold(v.Name, name) })
	if i < 0 {
		return h, protocol.Failf(protocol.BadRequest, "there is no command %q; %s", text.Clip(name, 40), Advice(name))
	}
	for _, o := range optionsOf(verbs[i]) {
		h.Rows = append(h.Rows, []string{strings.TrimSpace(cmp.Or(o.Short, o.Flag) + " " + o.Value), o.Help})
	}
	h.Summary = verbs[i].Usage() + ": " + verbs[i].Summary
	return h, nil
}
