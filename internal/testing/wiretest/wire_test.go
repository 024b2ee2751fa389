package wiretest

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/serverhost"
	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/ring"
)

// exampleSecret is the one in the page's example of sealing.
var exampleSecret = []byte("an example secret")

func start(t *testing.T, overlay ring.Overlay, network conn.Network) *up.Cluster {
	port, _ := network.Group.Ports() // with no group, a free one
	cfg := serverhost.Config{Addr: netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), port), Network: network}
	c, err := up.Start(t.Context(), up.Config{Server: cfg, Peers: 3, Overlay: overlay, Backups: 2})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, c.Close()) })
	return c
}

func dial(t *testing.T, secret []byte) *client {
	socket, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	t.Cleanup(func() { assert.NoError(t, socket.Close()) })
	return newClient(socket, secret)
}

func viewOf(t *testing.T, c *client, dht *up.Cluster) view {
	v, err := c.getView(dht.Addr())
	require.NoError(t, err)
	return v
}

func TestGetAruba(t *testing.T) {
	for name, secret := range map[string][]byte{"in clear": nil, "sealed": exampleSecret} {
		t.Run(name, func(t *testing.T) {
			c := dial(t, secret)
			v := viewOf(t, c, start(t, ring.Ring, conn.Network{Secret: secret}))
			direct, err := c.query(v, v.owner("Aruba"), flagDirect, "main", "Aruba")
			require.NoError(t, err)
			record, err := v.table("main").record("Aruba", direct.Value)
			require.NoError(t, err)
			assert.Subset(t, record, map[string]string{"Country Code": "ABW", "Long Name": "Aruba"})

			routed, err := c.query(v, 1, 0, "main", "Aruba")
			require.NoError(t, err)
			assert.Equal(t, direct.Value, routed.Value)
			assert.Equal(t, v.Members[1].Name+","+v.Members[2].Name+","+v.Members[0].Name, string(routed.Names))

			miss, err := c.query(v, 2, 0, "main", "Atlantis")
			require.NoError(t, err)
			assert.EqualValues(t, missing, miss.Outcome)
			_, err = c.query(v, 1, flagDirect, "main", "Aruba")
			assert.ErrorContains(t, err, "STALE")
			assert.Equal(t, secret == nil, bytes.Contains(bytes.Join(c.log, nil), []byte("Aruba")))
		})
	}
}

func TestOwnerOnChord(t *testing.T) {
	c := dial(t, nil)
	v := viewOf(t, c, start(t, ring.Chord, conn.Network{}))
	for _, key := range []string{"Aruba", "Canada", "Japan", "Ireland", "Ukraine", "Malaysia"} {
		owner, hash := 0, xxhash.Sum64String(key)
		for id, m := range v.Members {
			if m.Point-hash < v.Members[owner].Point-hash {
				owner = id
			}
		}
		a, err := c.query(v, owner, flagDirect, "main", key)
		require.NoError(t, err)
		assert.EqualValues(t, found, a.Outcome, key)
	}
}

func TestWritesTakeEffectOnce(t *testing.T) {
	c, dht := dial(t, nil), start(t, ring.Ring, conn.Network{})
	v := viewOf(t, c, dht)
	put := func(seq, expect uint64, code string) uint64 {
		a, err := c.put(v, seq, expect, "Atlantis", []string{code, "", "", "Atlantis", "", "", "", "", ""})
		require.NoError(t, err)
		return a.Outcome
	}
	assert.EqualValues(t, missing, put(0, expectAbsent, "ATL"))
	assert.EqualValues(t, missing, put(0, expectAbsent, "ATL"), "a repeat gets the first outcome")
	assert.EqualValues(t, conflict, put(1, expectAbsent, "XXX"))
	now, err := c.query(v, 0, 0, "main", "Atlantis")
	require.NoError(t, err)
	assert.EqualValues(t, found, put(2, xxhash.Sum64(now.Value)|2, "ATS"))

	theirs, err := dht.Server.Client()
	require.NoError(t, err)
	record, err := theirs.Table("main").Get(t.Context(), "Atlantis")
	require.NoError(t, err)
	assert.Equal(t, "ATS", record.Values[0])
}

func noise(size int64) []byte {
	return must(io.ReadAll(io.LimitReader(rand.NewChaCha8([32]byte{}), size)))
}

// Chunks are far larger than a datagram, so this is also the test of the stream.
func TestReadAFile(t *testing.T) {
	c, dht := dial(t, exampleSecret), start(t, ring.Ring, conn.Network{Secret: exampleSecret})
	theirs, err := dht.Server.Client()
	require.NoError(t, err)
	stored := noise(140_000)
	_, err = theirs.StoreFile(t.Context(), "noise.bin", bytes.NewReader(stored), int64(len(stored)))
	require.NoError(t, err)

	v := viewOf(t, c, dht)
	get := func(table, key string) []byte {
		a, err := c.query(v, v.owner(key), flagDirect, table, key)
		require.NoError(t, err)
		require.EqualValues(t, found, a.Outcome, key)
		return a.Value
	}
	var manifest struct {
		Current struct {
			ID        uint64 `json:"id,string"`
			Size      int    `json:"size"`
			ChunkSize int    `json:"chunk_size"`
			SHA256    string `json:"sha256"`
		} `json:"current"`
	}
	require.NoError(t, json.Unmarshal(get(".files", "noise.bin"), &manifest))
	var read []byte
	for i, file := 0, manifest.Current; i*file.ChunkSize < file.Size; i++ {
		prefix := fmt.Sprintf("%016x/%d/", file.ID, i)
		read = append(read, get(".chunks", fmt.Sprintf("%s%016x", prefix, xxhash.Sum64String(prefix)))...)
	}
	sum := sha256.Sum256(read)
	assert.True(t, bytes.Equal(stored, read))
	assert.Equal(t, manifest.Current.SHA256, hex.EncodeToString(sum[:]))
}

func TestRefusals(t *testing.T) {
	open, sealed := start(t, ring.Ring, conn.Network{}), start(t, ring.Ring, conn.Network{Secret: exampleSecret})
	knock := func(secret []byte, dht *up.Cluster) error {
		return dial(t, secret).call(netip.MustParseAddrPort(dht.Addr()), kindGetView, ref{}, nil)
	}
	assert.EqualError(t, knock(nil, sealed), "refusal 1")
	assert.EqualError(t, knock(exampleSecret, open), "refusal 2")
	assert.EqualError(t, knock([]byte("some other secret"), sealed), "refusal 3")
}
