package main

import (
	"os"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/ui/cli"
)

func TestDiagramFiles(t *testing.T) {
	t.Chdir(t.TempDir())
	const events = `{"node":"alice","dir":"send","peer":"bob","kind":"query","msg":"1"}` + "\n"
	require.NoError(t, os.WriteFile("a.jsonl", []byte(events), 0o600))
	draw := func(args ...string) int { return run(append([]string{"diagram", "a.jsonl"}, args...)) }
	content := func(path string) string {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		return string(data)
	}

	for path, start := range map[string]string{"d.svg": "^<svg", "d.PDF": "^%PDF-", "d.mmd": "^sequenceDiagram", "d.txt": "^alice → bob +query\n$"} {
		require.Equal(t, cli.ExitDone, draw("./a.jsonl", "-o", path))
		assert.Regexp(t, start, content(path))
	}
	assert.Equal(t, cli.ExitUsage, draw("-o", "d.svg", "--format", "mermaid"))
	assert.Equal(t, cli.ExitUsage, draw("d.txt", "-o", "d.svg", "--force"))
	assert.Regexp(t, "^<svg", content("d.svg"))
	assert.Equal(t, cli.ExitDone, draw("-o", "d.svg", "--format", "mermaid", "--force"))
	assert.Regexp(t, "^sequenceDiagram", content("d.svg"))

	assert.Equal(t, cli.ExitUsage, draw("-o", "a.jsonl", "--force"))
	assert.Equal(t, events, content("a.jsonl"))
	assert.Equal(t, cli.ExitUsage, draw("missing.jsonl"))
}
