package cli

import (
	"os"
	"strings"

	"github.com/alecthomas/kong"
)

// VariablePrefix starts the name of every variable that the programs read.
const VariablePrefix = "RINGDHT_"

// VariablesHelp is a paragraph for the help of a Program with Variables.
const VariablesHelp = "A flag that is not given is taken from the environment: --secret-file from RINGDHT_SECRET_FILE, and so on. An empty variable counts as unset."

// variables maps each flag that was taken from the environment to its variable.
type variables map[string]string

// forgetServiceLinks drops what Kubernetes sets for a Service whose name starts with
// ringdht, such as RINGDHT_PORT=udp://10.0.0.7:1500. That is no setting of the user's.
func forgetServiceLinks() {
	for _, variable := range os.Environ() {
		name, value, _ := strings.Cut(variable, "=")
		scheme, _, isURL := strings.Cut(value, "://")
		if strings.HasPrefix(name, VariablePrefix) && strings.HasSuffix(name, "_PORT") && isURL && (scheme == "udp" || scheme == "tcp") {
			_ = os.Unsetenv(name) // the name is a valid one
		}
	}
}

// option takes flags from the environment: in every command, or else in those tagged variables.
func (v variables) option(everywhere bool) kong.Option {
	forgetServiceLinks()
	return kong.Resolvers(kong.ResolverFunc(func(ctx *kong.Context, _ *kong.Path, flag *kong.Flag) (any, error) {
		name := VariablePrefix + strings.ToUpper(strings.ReplaceAll(flag.Name, "-", "_"))
		value := os.Getenv(name)
		enabled := everywhere || ctx.Selected() != nil && ctx.Selected().Tag.Has("variables")
		// RINGDHT_VERSION is a likely name in somebody's deployment.
		if !enabled || value == "" || flag.Name == "help" || flag.Name == "version" {
			return nil, nil //nolint:nilnil // this is how kong is told that there is no value
		}
		v["--"+flag.Name] = name
		return value, nil
	}))
}

// blame names the variable, in a message that starts with a flag that nobody typed.
func (v variables) blame(message string) string {
	flag, _, _ := strings.Cut(message, " ")
	flag = strings.TrimSuffix(flag, ":")
	if name, taken := v[flag]; taken {
		return name + strings.TrimPrefix(message, flag)
	}
	return message
}
