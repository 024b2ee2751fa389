package disk

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// filled makes a closed folder with a tree of two levels, and lists its contents.
func filled(t *testing.T) (dir string, want []string) {
	dir = t.TempDir()
	s := mustOpen(t, dir)
	ops := []journal.Op{{Kind: journal.SetMeta, Data: []byte("state")}, appendOp(2, 0, 20000)}
	for i := range uint64(60) {
		ops = append(ops, appendOp(1, i, 200))
	}
	require.NoError(t, s.Apply(ops))
	want = contents(t, s)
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

func TestRefusedFoldersAreLeftAsTheyWere(t *testing.T) {
	write := func(text string) func(string) error {
		return func(path string) error { return os.WriteFile(path, []byte(text), 0o600) }
	}
	cut := func(size int64) func(string) error {
		return func(path string) error { return os.Truncate(path, size) }
	}
	loseChunk := func(path string) error {
		db, _, err := openDB(path)
		require.NoError(t, err)
		require.NoError(t, db.Update(func(tx *bolt.Tx) error {
			return tx.Bucket(bucketName).Delete(address{logSpace, 1, 59, 0}.key())
		}))
		return db.Close()
	}
	for name, c := range map[string]struct {
		file  string
		spoil func(path string) error
		want  error
	}{
		"newer":          {markerName, write("ringdht format 2\nmore\n"), ErrNewerFormat},
		"other role":     {markerName, write("ringdht format 1\nrole registry\n"), ErrWrongRole},
		"empty marker":   {markerName, cut(0), ErrDamaged},
		"missing marker": {markerName, os.Remove, ErrDamaged},
		"missing db":     {dbName, os.Remove, ErrDamaged},
		"empty db":       {dbName, cut(0), ErrDamaged},
		"truncated db":   {dbName, cut(6 * pageSize), ErrDamaged},
		"garbage":        {dbName, write(fmt.Sprintf("%70000s", "x")), ErrDamaged},
		"missing chunk":  {dbName, loseChunk, ErrDamaged},
	} {
		t.Run(name, func(t *testing.T) {
			dir, _ := filled(t)
			require.NoError(t, c.spoil(filepath.Join(dir, c.file)))
			before := snapshot(t, dir)
			for range 2 {
				_, err := Open(dir, Peer)
				require.ErrorIs(t, err, c.want)
				require.ErrorContains(t, err, fmt.Sprintf("%q", dir))
			}
			require.Equal(t, before, snapshot(t, dir))
		})
	}
}

func TestAFlippedBitIsRefusedOrHarmless(t *testing.T) {
	dir, want := filled(t)
	file, err := os.OpenFile(filepath.Join(dir, dbName), os.O_RDWR, 0)
	require.NoError(t, err)
	defer func() { require.NoError(t, file.Close()) }()
	head, err := newestHeader(file)
	require.NoError(t, err)
	random, refused := rand.New(rand.NewPCG(3, 4)), 0
	for range 1000 {
		// Most flips go where the structure is, at the start of a page.
		within := []int64{16, 80, 400, pageSize}[random.IntN(4)]
		at, bit := random.Int64N(int64(head.pages))*pageSize+random.Int64N(within), byte(1)<<random.IntN(8)
		flip := func() {
			var b [1]byte
			_, err := file.ReadAt(b[:], at)
			require.NoError(t, err)
			_, err = file.WriteAt([]byte{b[0] ^ bit}, at)
			require.NoError(t, err)
		}
		flip()
		if s, err := Open(dir, Peer); err != nil {
			require.ErrorIs(t, err, ErrDamaged, "byte %d", at)
			refused++
		} else {
			require.Equal(t, want, contents(t, s), "byte %d", at)
			require.NoError(t, s.Close())
		}
		flip()
	}
	require.Greater(t, refused, 500)
}

func TestAFileCutWhileOpenIsAnError(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be cut")
	}
	for _, size := range []int64{0, 2 * pageSize} {
		for _, use := range []func(*Store) error{
			func(s *Store) error { return s.Apply([]journal.Op{appendOp(3, 0, 1)}) },
			func(s *Store) error { _, err := s.Meta(); return err },
		} {
			dir, _ := filled(t)
			s := mustOpen(t, dir)
			require.NoError(t, os.Truncate(filepath.Join(dir, dbName), size))
			require.ErrorIs(t, use(s), ErrDamaged)
			require.ErrorIs(t, use(s), ErrDamaged)
			require.NoError(t, s.Close())
		}
	}
}

func TestAnInterruptedCreationIsFinished(t *testing.T) {
	for _, files := range []map[string]string{
		{lockName: ""},
		{pendingName: ""},
		{pendingName: marker(Peer), dbName: ""},
		{pendingName: marker(Registry), dbName: "half a page"},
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
