// Package formats_test opens folders that earlier releases wrote. An archive in
// testdata is never written again: a new format gets a new one.
package formats_test

import (
	"archive/tar"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/host/disk"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func unpack(t *testing.T, archive string) string {
	file, err := os.Open(archive)
	require.NoError(t, err)
	defer func() { assert.NoError(t, file.Close()) }()
	unzipped, err := gzip.NewReader(file)
	require.NoError(t, err)
	dir := t.TempDir()
	for entries := tar.NewReader(unzipped); ; {
		entry, err := entries.Next()
		if errors.Is(err, io.EOF) {
			return dir
		}
		require.NoError(t, err)
		if entry.Typeflag == tar.TypeDir {
			require.NoError(t, os.Mkdir(filepath.Join(dir, entry.Name), 0o700))
			continue
		}
		data, err := io.ReadAll(entries)
		require.NoError(t, errors.Join(err, os.WriteFile(filepath.Join(dir, entry.Name), data, 0o600)))
	}
}

// boot restarts a simulated host from a real folder. The folders name ports,
// which a test with real sockets could not count on being free.
func boot(t *testing.T, h *sim.Host, dir string, role disk.Role) {
	store, err := disk.Open(dir, role)
	require.NoError(t, err)
	defer func() { assert.NoError(t, store.Close()) }()
	meta, err := store.Meta()
	require.NoError(t, err)
	logs, err := store.Logs()
	require.NoError(t, err)
	ops := []journal.Op{{Kind: journal.SetMeta, Data: meta}}
	for _, log := range logs {
		require.NoError(t, store.Replay(log, func(index uint64, chunk []byte) error {
			ops = append(ops, journal.Op{Kind: journal.Append, Log: log, Index: index, Data: slices.Clone(chunk)})
			return nil
		}))
	}
	h.Crash()
	require.NoError(t, h.Disk.Apply(ops))
	h.Start()
}

// tables is what a peer holds: table, key, value.
type tables map[string]map[string]string

// revive starts an archive, and checks what every format has. An archive is a server
// and two peers on chord, killed with SIGKILL after the commands in write.sh.
func revive(t *testing.T, archive string) (*sim.World, tables) {
	dir := unpack(t, archive)
	w := sim.New(sim.Config{Seed: 1, DurableServer: true, DurablePeers: true})
	boot(t, w.Server, filepath.Join(dir, "server"), disk.Registry)
	require.NotNil(t, w.View(), "the server has the view before any peer speaks")
	for _, addr := range []string{"127.0.0.1:24101", "127.0.0.1:24102"} {
		h := w.AddPeerAt(netip.MustParseAddrPort(addr))
		boot(t, h, filepath.Join(dir, string(h.Name)), disk.Peer)
	}
	require.True(t, w.Poll(time.Minute, func() bool { return w.Healthy() == nil }))

	client := w.AddClient()
	assert.Equal(t, "Aruba", client.Get("Aruba").Value)
	assert.Equal(t, "Lost", client.Get("Atlantis").Value)
	deleted := client.Get("Canada")
	assert.True(t, deleted.Err == nil && !deleted.Found)

	byID, held := map[ring.TableID]map[string]string{}, tables{}
	for _, table := range w.View().Tables {
		byID[table.ID] = map[string]string{}
		held[table.Name] = byID[table.ID]
	}
	w.Peers[0].Peer.EachHeld(func(_ ring.ID, e protocol.Entry) { byID[e.Table][string(e.Key)] = string(e.Value) })
	assert.Len(t, held["main"], 241)
	assert.Equal(t, map[string]string{"today": "\x82\xf6\x68buy milk"}, held["notes"])

	var poem string
	for _, key := range slices.Sorted(maps.Keys(held[".chunks"])) {
		poem += held[".chunks"][key]
	}
	assert.True(t, poem == strings.Repeat("around the ring\n", 8750))
	assert.Contains(t, held[".files"]["poem.txt"], fmt.Sprintf(`"sha256":"%x"`, sha256.Sum256([]byte(poem))))
	return w, held
}

// Format 1 had no byte tables and no times to live.
func TestFormat1(t *testing.T) { revive(t, "testdata/format1.tar.gz") }

func TestFormat2(t *testing.T) {
	w, held := revive(t, "testdata/format2.tar.gz")
	cache := w.View().Table("cache")
	assert.True(t, cache.Bytes)
	assert.Equal(t, map[string]string{" spaced ": "\x82\xf6\x64kept"}, held["cache"])
	w.Peers[0].Peer.EachHeld(func(_ ring.ID, e protocol.Entry) {
		assert.Equal(t, e.Table == cache.ID, e.Deadline != 0, "the deadline of %q", e.Key)
		if e.Table == cache.ID {
			assert.Greater(t, e.Version, protocol.FirstVersion)
		}
	})
}
