//go:build unix

package cli_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The page leaves the flags of these commands to their own --help.
var selfDescribed = map[string]bool{"demo": true, "diagram": true, "lab": true, "bench": true}

func TestTheCommandsPageHasEveryCommandAndFlag(t *testing.T) {
	t.Parallel()
	require.NoError(t, build())
	page, err := os.ReadFile(filepath.Join(root, "docs/commands.md"))
	require.NoError(t, err)
	listed := func(pattern, program string, args ...string) (names []string) {
		help, err := command(program, append(args, "--help")...).Output()
		require.NoError(t, err)
		for _, match := range regexp.MustCompile(pattern).FindAllSubmatch(help, -1) {
			name := string(match[1])
			names = append(names, name)
			assert.True(t, regexp.MustCompile("[` [|]"+name+"[` \\]]").Match(page), "the page lacks: %s %s %s", program, strings.Join(args, " "), name)
		}
		require.NotEmpty(t, names)
		return names
	}
	const flags, commands = `(?m)^ {2,6}(?:-\w, )?(--[a-z-]+)`, `(?m)^  ([a-z][a-z-]*)  `
	listed(flags, "dhtserver")
	listed(flags, "dhtpeer")
	for _, name := range listed(commands, "dhtctl") {
		if !selfDescribed[name] {
			listed(flags, "dhtctl", name)
		}
	}
}
