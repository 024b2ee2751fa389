package registry_test

import (
	"cmp"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// hello has a Free peer report something in place of what it would.
func hello(t *testing.T, h *sim.Host, report protocol.Hello) {
	self := h.Peer.Identity()
	report.Name, report.Token, report.Life, report.Level = self.Name, self.Token, self.Life, cmp.Or(report.Level, protocol.OwnLevel)
	_, err := h.Call(protocol.KindHello, protocol.Encode(report))
	require.NoError(t, err)
}

func TestStatusWarnsOfADiskBeforeItIsFull(t *testing.T) {
	w := withDHT(t)
	w.Run(time.Second)
	// Carol is Free, so her full disk refuses no write.
	for use, want := range map[uint8]string{79: `^\[\]$`, 83: "carol's disk is 83% full", 100: "carol's disk is 100% full"} {
		hello(t, w.Peers[2], protocol.Hello{DiskUse: use})
		list := w.Server.Registry.List()
		assert.Regexp(t, want, fmt.Sprint(list.Problems))
		assert.Equal(t, use, list.Peers[2].DiskUse)
	}
}

func TestStatusWarnsBeforeTheVersionsRunOut(t *testing.T) {
	w := withDHT(t)
	hello(t, w.Peers[2], protocol.Hello{Promised: protocol.MaxVersionEpoch - 10})
	require.NoError(t, w.Peers[2].Join())
	assert.Contains(t, fmt.Sprint(w.Server.Registry.List().Problems), "last for 9 more changes")
}

func TestWritesGoOnAfterMoreChangesOfTablesThanAVersionHasEpochs(t *testing.T) {
	w := withDHT(t)
	w.Run(time.Second)
	client, table := w.AddClient(), sim.RowTable()
	before := client.Put("k", "v").Version
	hello(t, w.Peers[2], protocol.Hello{Promised: 2 * protocol.MaxVersionEpoch})
	table.Name = "new"
	_, err := client.Call(protocol.KindCreateTable, protocol.Encode(table))
	require.NoError(t, err)
	require.NoError(t, w.Peers[2].Join())
	require.Greater(t, w.View().Epoch, protocol.MaxVersionEpoch)
	after := client.Put("k", "w")
	require.NoError(t, after.Err)
	assert.Greater(t, after.Version, before)
	assert.Empty(t, w.Server.Registry.List().Problems)
}

func TestTablesChangeOnlyOnceEveryMemberIsUpgraded(t *testing.T) {
	w := newWorld(t, 2)
	hello(t, w.Peers[1], protocol.Hello{Level: protocol.OldestLevel})
	w.Set(sim.Trap{Pattern: sim.Pattern{From: w.Peers[1], Kind: protocol.KindHello}, Drop: true, Lasting: true})
	require.NoError(t, w.Peers[0].Setup(pair))
	client, table := w.AddClient(), sim.RowTable()
	table.Name, table.Cache = "cache", true
	requests := map[protocol.Kind][]byte{
		protocol.KindCreateTable: protocol.Encode(table),
		protocol.KindAlterTable:  protocol.Encode(protocol.AlterTable{Name: "main", AddColumns: []string{"more"}}),
		protocol.KindStageTable:  protocol.Encode(protocol.StageTable{CreateTable: protocol.CreateTable{Table: table}, Load: 1}),
	}
	for kind, body := range requests {
		_, err := client.Call(kind, body)
		assert.ErrorContains(t, err, "upgrade", kind)
	}
	w.Heal()
	w.Run(time.Second)
	for kind, body := range requests {
		_, err := client.Call(kind, body)
		assert.NoError(t, err, kind)
	}
	assert.True(t, w.View().Table("cache").Cache)
}
