//go:build system && linux

package system

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/ring"
)

func TestAReleasedClientReadsOnWhileItsTableChanges(t *testing.T) {
	source, err := filepath.Abs("testdata/reader/main.go")
	require.NoError(t, err)
	reader, tree := filepath.Join(t.TempDir(), "reader"), strings.TrimSpace(run(t, "sh", repoRoot+"/scripts/released.sh", "latest"))
	run(t, "go", "build", "-C", tree, "-buildvcs=false", "-o", reader, source)

	r := newRig(t, plan{overlay: ring.Chord, members: 3, rows: ballast})
	var app *process
	sees := func(lines ...string) {
		t.Helper()
		for len(lines) > 0 {
			line := app.line()
			require.Contains(t, lines, line)
			lines = slices.DeleteFunc(lines, func(other string) bool { return other == line })
		}
	}
	app = start(t, "reader", reader, r.serverList(), rowKey(0), "scan")
	sees("get "+rowValue(0), fmt.Sprint("scan ", ballast))
	file := filepath.Join(t.TempDir(), "new.csv")
	require.NoError(t, os.WriteFile(file, []byte("key,value,night\n"+rowKey(0)+",new,1\nother,new,1\n"), 0o600))
	run(t, r.dhtctl("load", file, "--replace")...)
	sees("get new,1", "scan 2")
	app.kill()
	eventually(t, "the old table to go", func() error { return unless(len(r.view().Tables) == 1, "it is still there") })

	app = start(t, "reader", reader, r.serverList(), rowKey(0), "write")
	sees("get new,1")
	for i := range 3 {
		run(t, r.dhtctl("alter-table", "main", "--add-column", fmt.Sprint("extra", i))...)
		sees("get new,1" + strings.Repeat(",", i+1))
	}
	assert.Equal(t, "by the release", r.try(r.home, "get", "written").Record["value"])
}
