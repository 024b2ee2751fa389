package sim

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func (f *fixture) tell(kind protocol.Kind, body any) error {
	_, err := f.client.Call(kind, protocol.Encode(body))
	return err
}

func (f *fixture) callPeer(h *Host, kind protocol.Kind, body []byte) (reply []byte, err error) {
	err = f.client.Command(func(done peer.Done) {
		f.client.Requester.Endpoint().Call(h.Addr, kind, body, 0, func(got []byte, failure *protocol.Failure) {
			reply = slices.Clone(got)
			done(peer.Result{}, failure)
		})
	})
	return reply, err
}

func (f *fixture) primaryOf(key string) *Host {
	v := f.View()
	return f.member(int(v.Primary(v.Overlay.Place([]byte(key)))))
}

// plainID is the main table's id as a client reads it that knows no aliases.
func (f *fixture) plainID() ring.TableID {
	reply, err := f.client.Call(protocol.KindGetView, protocol.Encode(protocol.Ref{}))
	require.NoError(f.t, err)
	got, err := protocol.Decode[struct {
		View ring.View `cbor:"view"`
	}](reply)
	require.NoError(f.t, err)
	return got.View.Table(protocol.MainTable).ID
}

func (f *fixture) plainRoute() protocol.Route {
	return protocol.Route{DHT: f.View().DHT, Epoch: f.View().Epoch, Flags: protocol.RouteReliable}
}

func (f *fixture) plainGet(table ring.TableID, key string) []string {
	q := protocol.Query{Route: f.plainRoute(), Table: table, Key: []byte(key)}
	reply, err := f.callPeer(f.primaryOf(key), protocol.KindQuery, q.Append(nil))
	require.NoError(f.t, err)
	var a protocol.Answer
	require.NoError(f.t, a.Parse(reply))
	cells, err := protocol.AppendCells(nil, key, string(a.Value))
	require.NoError(f.t, err)
	return cells
}

func (f *fixture) plainPut(table ring.TableID, terms protocol.Terms, cells ...string) error {
	w := protocol.Write{Route: f.plainRoute(), WriteID: protocol.WriteID{Session: protocol.Session(f.Now()), Seq: 1, Floor: 1}, Terms: terms}
	w.Entries = w.Entries.Append(Record{Key: cells[0], Cells: cells}.Put(table))
	_, err := f.callPeer(f.primaryOf(cells[0]), protocol.KindWrite, w.Append(nil))
	return err
}

func (f *fixture) firstOfPage(table ring.TableID) protocol.Entry {
	reply, err := f.callPeer(f.member(0), protocol.KindScan, protocol.Encode(protocol.Scan{Ref: protocol.RefOf(f.View()), Table: table, Stamps: true}))
	require.NoError(f.t, err)
	page, err := protocol.Decode[protocol.Page](reply)
	require.NoError(f.t, err)
	require.NotEmpty(f.t, page.Entries)
	first, _ := page.Entries.First()
	return first
}

func TestAClientThatKnowsNoAliasesGetsTheWidthItExpects(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1}, 3, overlay, 1)
		row := f.rows[0]
		for range 2 { // a repeat changes nothing
			require.NoError(t, f.tell(protocol.KindAlterTable, protocol.AlterTable{Name: "main", AddColumns: []string{"count"}}))
		}
		wide := f.plainID()
		assert.Equal(t, []string{row.Key, row.Value, ""}, f.plainGet(wide, row.Key))
		assert.Equal(t, []string{row.Key, row.Value}, f.plainGet(MainTable, row.Key))
		first := f.firstOfPage(wide)
		cells, _ := protocol.AppendCells(nil, string(first.Key), string(first.Value))
		assert.Len(t, cells, 3)

		require.NoError(t, f.plainPut(wide, protocol.Terms{Action: protocol.ActionIncr, Column: 2, By: 7}, row.Key, "", "0"))
		assert.Equal(t, []string{row.Key, row.Value, "7"}, f.plainGet(wide, row.Key))
		assert.Equal(t, []string{row.Key, row.Value}, f.plainGet(MainTable, row.Key))
		require.NoError(t, f.plainPut(MainTable, protocol.Terms{}, "narrow", "x"))
		assert.Equal(t, []string{"narrow", "x", ""}, f.plainGet(wide, "narrow"))
		assert.ErrorIs(t, f.plainPut(wide, protocol.Terms{}, "a", "b", "c", "d"), protocol.BadData)
		assert.ErrorIs(t, f.tell(protocol.KindAlterTable, protocol.AlterTable{Name: "main", AddColumns: []string{"Count"}}), protocol.BadRequest)
		f.heals(3, time.Second)

		require.NoError(t, f.tell(protocol.KindDropTable, protocol.Named{Name: "main", DHT: f.View().DHT, Table: wide}))
		assert.Empty(t, f.View().Tables)
	})
}

// stage makes a table that is to replace the main one, with a new value for each row.
func (f *fixture) stage() protocol.Staged {
	req := protocol.StageTable{CreateTable: protocol.CreateTable{Table: RowTable()}, Load: protocol.LoadID(f.Now())}
	req.Name = protocol.MainTable
	require.NoError(f.t, f.tell(protocol.KindStageTable, req))
	staged := protocol.Staged{DHT: f.View().DHT, Table: f.View().Table(req.Load.TableName()).ID}
	for _, row := range f.rows[:20] {
		require.NoError(f.t, f.client.Await(Request{Row: Row{row.Key, "new"}, Write: protocol.EntryPut, Table: staged.Table, Direct: true}).Err)
	}
	return staged
}

func TestVersionsRiseWhenATableIsReplaced(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1, DurablePeers: true}, 3, overlay, 1)
		staged, key := f.stage(), f.rows[0].Key
		last := f.client.Put(key, "written during the load").Version
		for range 2 {
			require.NoError(t, f.tell(protocol.KindSwitchTable, staged))
		}
		assert.ErrorIs(t, f.client.Put(key, "too late").Err, protocol.Outdated)
		assert.ErrorIs(t, f.client.Get(key).Err, protocol.Outdated)
		require.Equal(t, staged.Table, f.View().Tables[0].ID)
		assert.Greater(t, f.firstOfPage(staged.Table).Version, last)

		read := Request{Row: Row{Key: key}, Table: staged.Table, Direct: true}
		got := f.client.Await(read)
		assert.Equal(t, "new", got.Value)
		require.Greater(t, got.Version, last)
		for _, h := range f.Peers {
			h.Crash()
			h.Start()
		}
		assert.Equal(t, got.Version, f.client.Await(read).Version)
		read.Write, read.Terms.IfVersion = protocol.EntryPut, got.Version
		written := f.client.Await(read)
		assert.False(t, written.Conflict)
		assert.Greater(t, written.Version, got.Version)
	})
}

func TestAReplacedTableStaysWhileItIsScanned(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 1)
	staged := f.stage()
	f.firstOfPage(MainTable)
	require.NoError(t, f.tell(protocol.KindSwitchTable, staged))
	for range 5 {
		f.Run(3 * time.Second)
		f.firstOfPage(MainTable)
	}
	assert.True(t, f.Poll(7*time.Second, func() bool { return len(f.View().Tables) == 1 }))
}

func TestAStagedTableGoesWithItsLoader(t *testing.T) {
	f := build(t, Config{Seed: 1, DurableServer: true}, 3, ring.Chord, 1)
	staged := f.stage()
	for range 4 {
		f.Run(protocol.StageLease / 2)
		require.NoError(t, f.tell(protocol.KindRenewTable, staged))
	}
	f.Server.Crash()
	f.Server.Start()
	require.True(t, f.Poll(protocol.StageLease+time.Second, func() bool { return !f.View().HasTable(staged.Table) }))
	assert.ErrorIs(t, f.tell(protocol.KindSwitchTable, staged), protocol.NotFound)
	f.heals(3, time.Second)
}

func TestATableThatLostRowsReplacesNothing(t *testing.T) {
	f := build(t, Config{Seed: 1}, 3, ring.Chord, 0)
	staged := f.stage()
	f.member(1).Crash()
	require.True(t, f.Poll(5*time.Second, func() bool { return len(f.View().Lost) > 0 }))
	f.Run(time.Second)
	assert.ErrorIs(t, f.tell(protocol.KindSwitchTable, staged), protocol.Unavailable)
	require.NoError(t, f.tell(protocol.KindAcceptLoss, protocol.AcceptLoss{}))
	assert.ErrorIs(t, f.tell(protocol.KindSwitchTable, staged), protocol.NotFound)
}

func (f *fixture) flush() error {
	table := RowTable()
	table.Name = "scratch"
	if f.View().Table(table.Name) != nil {
		return f.tell(protocol.KindDropTable, protocol.Named{Name: table.Name})
	}
	return f.tell(protocol.KindCreateTable, table)
}

func TestMakingAndDroppingTablesUsesUpNoVersions(t *testing.T) {
	onBothOverlays(t, func(t *testing.T, overlay ring.Overlay) {
		f := build(t, Config{Seed: 1}, 3, overlay, 1)
		f.Run(time.Second)
		first := f.client.Put("k", "v").Version
		for i := range protocol.Version(20) {
			require.NoError(t, f.flush())
			assert.Equal(t, first+i+1, f.client.Put("k", "v").Version)
		}
	})
}

func TestARestartedPrimaryRepeatsNoVersionAfterANewTable(t *testing.T) {
	f := build(t, Config{Seed: 1, DurablePeers: true}, 3, ring.Chord, 1)
	f.Run(time.Second)
	last, primary := f.client.Put("k", "v").Version, f.primaryOf("k")
	// The server begins the change before it has heard of the restart.
	f.Set(Trap{Pattern: Pattern{From: primary, Kind: protocol.KindHello}, Drop: true, Lasting: true})
	primary.Crash()
	primary.Start()
	_ = f.flush()
	f.Heal()
	assert.Greater(t, f.client.Put("k", "w").Version, last)
}
