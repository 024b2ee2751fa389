package lab

import (
	"encoding/xml"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// written maps the name of each file that results write to its content.
func written(t *testing.T, results *Results, dir string) map[string]string {
	t.Helper()
	paths, err := results.Write(dir)
	require.NoError(t, err)
	files := map[string]string{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		require.NoError(t, err)
		files[filepath.Base(path)] = string(data)
	}
	return files
}

func TestSameSeedGivesSameBytes(t *testing.T) {
	dir := t.TempDir()
	all := written(t, quick(t), dir)
	for seed, same := range map[uint64]bool{1: true, 2: false} {
		results, err := Run(t.Context(), Config{Seed: seed, Quick: true, Only: []Experiment{Failures, Peers}})
		require.NoError(t, err)
		again := written(t, results, dir)
		require.Len(t, again, 4)
		for name, content := range again {
			assert.Equal(t, same, content == all[name], "%s with seed %d", name, seed)
		}
	}
	left, err := os.ReadDir(dir)
	require.NoError(t, err)
	assert.Len(t, left, len(all), "no file is removed, and no temporary one stays")
}

func TestPlotsAreSmallAndKeepTheirText(t *testing.T) {
	files := written(t, quick(t), t.TempDir())
	require.Len(t, files, 14)
	for name, content := range files {
		if filepath.Ext(name) != ".svg" {
			continue
		}
		var drawing struct {
			Texts  []string `xml:"g>text"`
			Turned []string `xml:"g>g>text"`
		}
		require.NoError(t, xml.Unmarshal([]byte(content), &drawing), name)
		assert.Subset(t, drawing.Texts, []string{"ring", "chord", "simulator, seed 1"}, name)
		assert.Less(t, len(content), 32<<10, name)
		assert.NotContains(t, content, "NaN", name)
		if strings.HasPrefix(name, "lookups") {
			assert.Contains(t, drawing.Turned, "simulated latency (ms)", name)
		}
	}
}

func TestOtherFilesAreNeverReplaced(t *testing.T) {
	for name, content := range map[string]string{"join-moves.csv": "my,own\n", "failed-lookups.svg": "<svg/>", "keys-per-peer.csv": ""} {
		dir := t.TempDir()
		path := filepath.Join(dir, name)
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		_, err := quick(t).Write(dir)
		assert.ErrorContains(t, err, name+" is in the way")
		kept, err := os.ReadFile(path)
		require.NoError(t, err)
		assert.Equal(t, content, string(kept))
		left, err := os.ReadDir(dir)
		require.NoError(t, err)
		assert.Len(t, left, 1, "a refusal writes nothing")
		assert.NoError(t, Prepare(dir, Config{Only: []Experiment{Peers}}), "it is not in this run's way")
	}
}

func TestPrepareRefusesBadInput(t *testing.T) {
	dir := t.TempDir()
	file := filepath.Join(dir, "file")
	require.NoError(t, os.WriteFile(file, nil, 0o600))
	require.NoError(t, os.Mkdir(filepath.Join(dir, "join-moves.svg"), 0o700))

	assert.ErrorContains(t, Prepare(file, Config{}), "give another folder")
	assert.ErrorContains(t, Prepare("", Config{}), "give one with -o")
	assert.ErrorContains(t, Prepare(dir, Config{}), "join-moves.svg is in the way")
	assert.ErrorContains(t, Prepare(filepath.Join(dir, "new"), Config{Only: []Experiment{"hops"}}), "choose from keys, peers")
	assert.NoDirExists(t, filepath.Join(dir, "new"))
}
