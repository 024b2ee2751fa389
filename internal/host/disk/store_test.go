package disk

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
)

func TestMain(m *testing.M) {
	if flag.Parse(); flag.Lookup("test.bench").Value.String() == "" && os.Getenv(childDir) == "" {
		flushFile, flushDir = func(*os.File) error { return nil }, func(string) error { return nil }
		reserveBytes = sector
	}
	os.Exit(m.Run())
}

func mustOpen(t testing.TB, dir string) *Store {
	t.Helper()
	s, err := Open(dir, Peer)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, s.Close()) })
	return s
}

func appendOp(log journal.LogID, index uint64, size int) journal.Op {
	return journal.Op{Kind: journal.Append, Log: log, Index: index, Data: bytes.Repeat([]byte{byte(index)}, size)}
}

func contents(t testing.TB, r journal.Reader) []string {
	t.Helper()
	meta, err := r.Meta()
	require.NoError(t, err)
	lines := []string{fmt.Sprintf("meta %t %x", meta == nil, sha256.Sum256(meta))}
	logs, err := r.Logs()
	require.NoError(t, err)
	for _, log := range logs {
		lines = append(lines, fmt.Sprint("log ", log))
		require.NoError(t, r.Replay(log, func(index uint64, chunk []byte) error {
			lines = append(lines, fmt.Sprintf("%d %x", index, sha256.Sum256(chunk)))
			return nil
		}))
	}
	return lines
}

func TestStoreAgreesWithMemory(t *testing.T) {
	random, dir := rand.New(rand.NewPCG(1, 2)), filepath.Join(t.TempDir(), "a", "b")
	s, model := mustOpen(t, dir), new(journal.Memory)
	logs := []journal.LogID{0, 7, ^journal.LogID(0)}
	sizes := []int{0, 1, 200, 200, 900, sector, sizeUnit, 256 << 10}
	var index uint64
	for round := range 100 {
		var ops []journal.Op
		for range random.IntN(12) {
			index++
			op := appendOp(logs[random.IntN(3)], index, sizes[random.IntN(len(sizes))])
			switch random.IntN(60) {
			case 0, 1, 2:
				op.Kind = journal.Drop
			case 3, 4, 5:
				op.Kind = journal.SetMeta
			case 6:
				op.Index -= random.Uint64N(min(index, 9))
			}
			ops = append(ops, op)
		}
		if err := model.Apply(ops); err != nil {
			require.ErrorContains(t, s.Apply(ops), err.Error())
		} else {
			require.NoError(t, s.Apply(ops))
		}
		if round%10 == 9 {
			require.NoError(t, s.Close())
			s = mustOpen(t, dir)
			require.Equal(t, contents(t, model), contents(t, s))
		}
	}
}

func TestReplayLeavesTheCallersFailuresAlone(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	require.NoError(t, s.Apply([]journal.Op{appendOp(1, 1, 1)}))
	stop := errors.New("stop")
	require.Same(t, stop, s.Replay(1, func(uint64, []byte) error { return stop }))
	require.Panics(t, func() { _ = s.Replay(1, func(uint64, []byte) error { panic(stop) }) })
	require.NoError(t, s.Replay(2, func(uint64, []byte) error { return stop }))
	require.NoError(t, s.Close())
	require.ErrorIs(t, s.Apply([]journal.Op{appendOp(1, 2, 1)}), os.ErrClosed)
}

func TestWriterGroupsKeepsOrderAndFlushes(t *testing.T) {
	s := mustOpen(t, t.TempDir())
	reports, resume := make(chan uint64, 100), make(chan struct{})
	w := NewWriter(s, func(upTo uint64) { reports <- upTo; <-resume }, func(err error) { t.Error(err) })
	w.Submit(nil, 1)
	require.EqualValues(t, 1, <-reports)
	for i := uint64(2); i <= 50; i++ {
		w.Submit([]journal.Op{appendOp(1, i, 10)}, i)
	}
	w.Submit([]journal.Op{appendOp(1, 51, maxGroupBytes)}, 51)
	w.Submit(nil, 52)
	close(resume)
	require.NoError(t, w.Close())
	require.EqualValues(t, 51, <-reports)
	require.EqualValues(t, 52, <-reports, "a full group is closed")
	require.Empty(t, reports)
	require.Len(t, contents(t, s), 2+50)
}

func TestWriterStopsAtItsFirstFailure(t *testing.T) {
	s, failures := mustOpen(t, t.TempDir()), make(chan error, 2)
	w := NewWriter(s, func(uint64) { t.Error("reported as synced") }, func(err error) { failures <- err })
	w.Submit([]journal.Op{appendOp(1, 1, 1), {}}, 1)
	require.ErrorIs(t, <-failures, journal.ErrBadOp)
	w.Submit([]journal.Op{appendOp(1, 2, 1)}, 2)
	require.NoError(t, w.Close(), "the failure has been told")
	require.Len(t, contents(t, s), 1)
}

func TestAnAppendCostsOneSyncAndADropLeavesNothing(t *testing.T) {
	syncs := 0
	s, err := open(folder{path: t.TempDir(), watch: func(s step, _ string) {
		if s == synced || s == folderSynced {
			syncs++
		}
	}}, Peer)
	require.NoError(t, err)
	defer func() { require.NoError(t, s.Close()) }()
	require.NoError(t, s.Apply([]journal.Op{appendOp(1, 0, 1)}))
	syncs = 0
	for i := range uint64(20) {
		require.NoError(t, s.Apply([]journal.Op{appendOp(1, 1+2*i, 200), appendOp(1, 2+2*i, 9000)}))
	}
	require.Equal(t, 20, syncs)

	require.NoError(t, s.Apply([]journal.Op{{Kind: journal.Drop, Log: 1}}))
	names, err := s.folder.dataFiles()
	require.NoError(t, err)
	require.Equal(t, []string{manifestName}, names)
}
