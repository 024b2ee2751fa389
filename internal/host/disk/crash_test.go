package disk

import (
	"bytes"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// inode is a file as the process sees it, and as it was last synced.
type inode struct{ now, durable []byte }

type directory map[string]*inode

// crasher follows the steps in a folder, and makes what a crash could leave of it.
type crasher struct {
	t       *testing.T
	dir     string
	random  *rand.Rand
	now     directory
	durable directory
	// unsynced are the changes to the directory since it was last synced.
	unsynced []func(directory)
}

func newCrasher(t *testing.T, dir string) *crasher {
	c := &crasher{t: t, dir: dir, random: rand.New(rand.NewPCG(5, 6)), now: directory{}}
	for name := range snapshot(t, dir) {
		data := c.read(name)
		c.now[name] = &inode{data, data}
	}
	c.durable = maps.Clone(c.now)
	return c
}

func (c *crasher) read(name string) []byte {
	data, err := os.ReadFile(filepath.Join(c.dir, name))
	require.NoError(c.t, err)
	return data
}

func (c *crasher) follow(s step, name string) {
	change := func(apply func(directory)) { apply(c.now); c.unsynced = append(c.unsynced, apply) }
	switch s {
	case created:
		node := new(inode)
		change(func(d directory) { d[name] = node })
	case written:
		c.now[name].now = c.read(name)
	case synced:
		c.now[name].durable = c.now[name].now
	case published:
		node := c.now[name+pending]
		change(func(d directory) { d[name] = node; delete(d, name+pending) })
	case removed:
		change(func(d directory) { delete(d, name) })
	case folderSynced:
		c.durable, c.unsynced = maps.Clone(c.now), nil
	}
}

// overtaken is the share in which only the newest change of name reaches the disk.
const overtaken = -1

// image returns a new folder that has what was synced, and of each other sector
// and change of name, a share. A share of 1 is a killed process.
func (c *crasher) image(share float64) string {
	lucky := func() bool { return c.random.Float64() < share }
	d, dir := maps.Clone(c.durable), c.t.TempDir()
	for i, apply := range c.unsynced {
		if lucky() || share == overtaken && i == len(c.unsynced)-1 {
			apply(d)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(d)) {
		node := d[name]
		data := bytes.Clone(node.durable)
		if lucky() {
			data = append(data, make([]byte, len(node.now)-len(data))...)
		}
		for at := 0; at < len(data); at += sector {
			if lucky() {
				copy(data[at:min(at+sector, len(data))], node.now[at:])
			}
		}
		require.NoError(c.t, os.WriteFile(filepath.Join(dir, name), data, 0o600))
	}
	return dir
}

// watched is the folder, crashed after each step. What is left must open as one of
// the allowed contents, take a commit, and open again.
func (c *crasher) watched(allowed *[][]string) folder {
	return folder{path: c.dir, watch: func(s step, name string) {
		c.follow(s, name)
		for _, share := range []float64{overtaken, 0, 0.6, 1} {
			dir := c.image(share)
			store := mustOpen(c.t, dir)
			require.Contains(c.t, *allowed, contents(c.t, store), "after step %d on %q, with %v of the rest", s, name, share)
			require.NoError(c.t, store.Apply([]journal.Op{appendOp(1, 1<<40, 1)}))
			want := contents(c.t, store)
			store.broken = os.ErrClosed // as if killed
			require.NoError(c.t, store.Close())
			store = mustOpen(c.t, dir)
			require.Equal(c.t, want, contents(c.t, store))
			require.NotContains(c.t, snapshot(c.t, dir), dbName)
			store.broken = os.ErrClosed
		}
	}}
}

func TestACrashAtAnyStepLeavesWholeCommits(t *testing.T) {
	t.Parallel()
	model := new(journal.Memory)
	allowed := [][]string{contents(t, model)}
	c := newCrasher(t, t.TempDir())
	s, err := open(c.watched(&allowed), Peer)
	require.NoError(t, err)
	meta := func(text string) journal.Op { return journal.Op{Kind: journal.SetMeta, Data: []byte(text)} }
	for _, ops := range [][]journal.Op{
		{appendOp(1, 1, 440), appendOp(2, 1, 10), meta("two logs")},
		{appendOp(1, 2, 3000), appendOp(1, 256, 3000)},
		{appendOp(1, 257, 900), appendOp(2, 2, 900)},
		{appendOp(1, 258, 80_000)},
		{appendOp(1, 259, 1), {Kind: journal.Drop, Log: 2}, appendOp(2, 0, 700), meta("one begun again")},
		{appendOp(2, 1, 1)},
	} {
		require.NoError(t, model.Apply(ops))
		allowed = append(allowed, contents(t, model))
		require.NoError(t, s.Apply(ops))
		allowed = allowed[1:]
		require.Equal(t, allowed[0], contents(t, mustOpen(t, c.image(0))), "the commit is durable")
	}
	require.NoError(t, s.Close())
}

func TestACrashAtAnyStepOfAMigrationLosesNothing(t *testing.T) {
	t.Parallel()
	dir, want := format1Folder(t, 0)
	s, err := open(newCrasher(t, dir).watched(&[][]string{want}), Peer)
	require.NoError(t, err)
	require.Equal(t, want, contents(t, s))
	require.NoError(t, s.Close())
}
