package election

import (
	"os"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// fixture is what one of three servers had saved in format 3, with a DHT of three members,
// and one entry that it did not yet know to be committed.
func fixture(t testing.TB) []byte {
	saved, err := os.ReadFile("testdata/format3.cbor")
	require.NoError(t, err)
	return saved
}

func open(saved []byte) (*Server, error) {
	return New(Config{
		Registry: registry.Config{Timing: protocol.DefaultTiming()}, Announce: func(string) {},
		Names: []string{"server:1500", "server2:1500", "server3:1500"}, Self: "server3:1500",
	}, saved, time.Second)
}

func TestFormat3Opens(t *testing.T) {
	s, err := open(fixture(t))
	require.NoError(t, err)
	assert.Equal(t, "server3:1500", NameIn(fixture(t)))
	assert.Equal(t, []string{"server2:1500", "server:1500"}, s.missingVoters())
	assert.Equal(t, 3, s.ownList().View.Size())
	assert.True(t, s.log.hasUnappliedState())
	data, _ := s.Unsaved()
	assert.Nil(t, data, "opening changes nothing")
}

func TestALoneRegistryRefusesFormat3(t *testing.T) {
	assert.Error(t, registry.New(registry.Config{}, 0).Restore(fixture(t)))
}

func TestAFolderThatCannotBeReadIsRefused(t *testing.T) {
	good, err := protocol.Decode[folder](fixture(t))
	require.NoError(t, err)
	newer, cut := good, good
	newer.Format, cut.Snapshot = folderFormat+1, nil
	_, err = open(protocol.Encode(newer))
	assert.ErrorContains(t, err, "upgrade")
	_, err = open(protocol.Encode(cut))
	assert.ErrorContains(t, err, "damaged")
	_, err = open([]byte("neither a log nor a registry's state"))
	assert.ErrorContains(t, err, "damaged")
}

func FuzzOpen(f *testing.F) {
	f.Add(fixture(f))
	f.Fuzz(func(t *testing.T, saved []byte) {
		s, err := open(saved)
		assert.NotEqual(t, err == nil, s == nil)
	})
}
