package disk

import (
	"bufio"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// filled makes a closed folder with two logs, and lists its contents. If it is
// killed, the manifest knows nothing of the last 20 commits.
func filled(t *testing.T, killed bool) (dir string, want []string) {
	dir = t.TempDir()
	s := mustOpen(t, dir)
	require.NoError(t, s.Apply([]journal.Op{{Kind: journal.SetMeta, Data: []byte("state")}, appendOp(2, 1, 2000), appendOp(1, 0, 1)}))
	for i := range uint64(19) {
		require.NoError(t, s.Apply([]journal.Op{appendOp(1, 1+i, 200)}))
	}
	require.NoError(t, s.Apply([]journal.Op{appendOp(1, 256, 2000)})) // all zeros, like a torn frame
	if want = contents(t, s); killed {
		s.broken = os.ErrClosed
	}
	require.NoError(t, s.Close())
	return dir, want
}

func snapshot(t *testing.T, dir string) map[string]uint32 {
	entries, err := os.ReadDir(dir)
	require.NoError(t, err)
	sums := map[string]uint32{}
	for _, e := range entries {
		data, err := os.ReadFile(filepath.Join(dir, e.Name()))
		require.NoError(t, err)
		sums[e.Name()] = checksum(nil, data)
	}
	return sums
}

func requireRefused(t *testing.T, dir string, want error) {
	t.Helper()
	before := snapshot(t, dir)
	for range 2 {
		_, err := Open(dir, Peer)
		require.ErrorIs(t, err, want)
		require.ErrorContains(t, err, fmt.Sprintf("%q", dir))
	}
	require.Equal(t, before, snapshot(t, dir))
}

func write(text string) func(string) error {
	return func(path string) error { return os.WriteFile(path, []byte(text), 0o600) }
}

func cut(size int64) func(string) error {
	return func(path string) error { return os.Truncate(path, size) }
}

func edit(change func(data []byte)) func(string) error {
	return func(path string) error {
		data, err := os.ReadFile(path)
		change(data)
		// Emptying the file first would make some file systems sync it.
		file, openErr := os.OpenFile(path, os.O_WRONLY, 0)
		_, writeErr := file.Write(data)
		return errors.Join(err, openErr, writeErr, file.Close())
	}
}

type spoiling struct {
	file  string
	spoil func(path string) error
	want  error
}

func TestRefusedFoldersAreLeftAsTheyWere(t *testing.T) {
	const log = "1-1.log"
	for name, c := range map[string]spoiling{
		"newer":            {markerName, write("ringdht format 3\nmore\n"), ErrNewerFormat},
		"other role":       {markerName, write(marker(Format, Registry)), ErrWrongRole},
		"empty marker":     {markerName, cut(0), ErrDamaged},
		"missing marker":   {markerName, os.Remove, ErrDamaged},
		"missing manifest": {manifestName, os.Remove, ErrDamaged},
		"cut manifest":     {manifestName, cut(30), ErrDamaged},
		"old manifest":     {"3-99.log", write("newer"), ErrDamaged},
		"missing log":      {log, os.Remove, ErrDamaged},
		"empty log":        {log, cut(0), ErrDamaged},
		"cut log":          {log, cut(3000), ErrDamaged},
		"garbage":          {log, write(fmt.Sprintf("%69632s", "x")), ErrDamaged},
		"blank sector":     {log, edit(func(data []byte) { clear(data[2*sector:][:sector]) }), ErrDamaged},
		"blank head":       {log, edit(func(data []byte) { clear(data[51:][:sector]) }), ErrDamaged},
	} {
		for _, killed := range []bool{false, true} {
			t.Run(fmt.Sprint(name, "/killed=", killed), func(t *testing.T) {
				dir, _ := filled(t, killed)
				require.NoError(t, c.spoil(filepath.Join(dir, c.file)))
				requireRefused(t, dir, c.want)
			})
		}
	}
}

func TestOnlyTheLastCommitBeforeACrashCanBeTorn(t *testing.T) {
	tear := edit(func(data []byte) { clear(data[13*sector:]) })
	dir, want := filled(t, true)
	require.NoError(t, tear(filepath.Join(dir, "1-1.log")))
	require.Equal(t, slices.Delete(want, 22, 23), contents(t, mustOpen(t, dir)))

	dir, _ = filled(t, false)
	require.NoError(t, tear(filepath.Join(dir, "1-1.log")))
	requireRefused(t, dir, ErrDamaged)

	dir, _ = filled(t, true)
	s := mustOpen(t, dir)
	require.NoError(t, s.Apply([]journal.Op{appendOp(2, 2, 1)}))
	s.broken = os.ErrClosed
	require.NoError(t, errors.Join(s.Close(), tear(filepath.Join(dir, "1-1.log"))))
	requireRefused(t, dir, ErrDamaged)
}

func TestAFlippedBitIsRefused(t *testing.T) {
	dir, _ := filled(t, true)
	random := rand.New(rand.NewPCG(3, 4))
	for name, size := range map[string]int{"1-1.log": 51 + 19*250 + 2050, manifestName: 73} {
		for range 300 {
			at, bit := random.IntN(size), byte(1)<<random.IntN(8)
			flip := edit(func(data []byte) { data[at] ^= bit })
			require.NoError(t, flip(filepath.Join(dir, name)))
			_, err := Open(dir, Peer)
			require.ErrorIs(t, err, ErrDamaged, "byte %d of %s", at, name)
			require.NoError(t, flip(filepath.Join(dir, name)))
		}
	}
}

func TestAFileCutWhileOpenIsAnError(t *testing.T) {
	dir, _ := filled(t, false)
	s := mustOpen(t, dir)
	require.NoError(t, os.Truncate(filepath.Join(dir, "1-1.log"), 100))
	require.ErrorIs(t, s.Replay(1, func(uint64, []byte) error { return nil }), ErrDamaged)
	require.ErrorIs(t, s.Apply([]journal.Op{appendOp(3, 0, 1)}), ErrDamaged)
}

func TestAnInterruptedCreationIsFinished(t *testing.T) {
	for _, files := range []map[string]string{
		{lockName: ""},
		{markerName + pending: ""},
		{markerName + pending: marker(1, Registry), dbName: "half a page"},
	} {
		dir := t.TempDir()
		for name, text := range files {
			require.NoError(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
		}
		require.NoError(t, mustOpen(t, dir).Apply([]journal.Op{appendOp(1, 1, 1)}))
	}
}

const childDir = "STORAGE_TEST_CHILD_DIR"

func TestAKilledProcessKeepsItsWritesAndFreesTheLock(t *testing.T) {
	if dir := os.Getenv(childDir); dir != "" {
		s := mustOpen(t, dir)
		for i := range uint64(10000) {
			require.NoError(t, s.Apply([]journal.Op{appendOp(1, i, 3000)}))
			fmt.Println(i)
		}
		_, _ = os.Stdin.Read(make([]byte, 1))
		return
	}
	dir := t.TempDir()
	child := exec.CommandContext(t.Context(), os.Args[0], "-test.run=^"+t.Name()+"$")
	child.Env = append(os.Environ(), childDir+"="+dir)
	_, err := child.StdinPipe()
	require.NoError(t, err)
	out, err := child.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, child.Start())
	acknowledged := 0
	for lines := bufio.NewScanner(out); lines.Scan(); {
		if acknowledged++; acknowledged == 20 {
			_, err := Open(dir, Peer)
			require.ErrorIs(t, err, ErrLocked)
			require.NoError(t, child.Process.Kill())
		}
	}
	require.Error(t, child.Wait())
	require.GreaterOrEqual(t, len(contents(t, mustOpen(t, dir))), 2+max(20, acknowledged))
}
