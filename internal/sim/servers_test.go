package sim

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// threeHosts has three servers that elect, and three durable peers. Server i and peer i are one host.
func threeHosts(t *testing.T, cfg Config) *fixture {
	cfg.Standbys, cfg.Elect, cfg.DurablePeers = 2, true, true
	f := build(t, cfg, 3, ring.Chord, 2)
	f.heals(3, 5*time.Second)
	return f
}

func (f *fixture) peerBeside(server *Host) *Host { return f.Peers[slices.Index(f.Servers, server)] }

func (f *fixture) standbys() []*Host {
	return slices.DeleteFunc(slices.Clone(f.Servers), func(h *Host) bool { return h == f.Server })
}

func (f *fixture) noneActive() bool { return !slices.ContainsFunc(f.Servers, (*Host).Active) }

func (f *fixture) problems() string {
	reply, err := f.client.Call(protocol.KindListPeers, protocol.Encode(protocol.Empty{}))
	require.NoError(f.t, err)
	list, err := protocol.Decode[protocol.PeerList](reply)
	require.NoError(f.t, err)
	return strings.Join(list.Problems, "\n")
}

func (f *fixture) giveUp(names ...string) error {
	_, err := f.client.Call(protocol.KindGiveUpServers, protocol.Encode(protocol.GiveUpServers{Names: names}))
	return err
}

func (f *fixture) makeTable(name string) error {
	table := RowTable()
	table.Name = name
	_, err := f.client.Call(protocol.KindCreateTable, protocol.Encode(table))
	return err
}

func (f *fixture) noted(text string) bool {
	return slices.ContainsFunc(f.events, func(e trace.Event) bool { return strings.Contains(e.Text, text) })
}

func TestTheElectionAndTheWaitForADeadPeerOverlap(t *testing.T) {
	quick := protocol.Timing{PingInterval: 100 * time.Millisecond, FailAfter: 600 * time.Millisecond}
	slow := protocol.Timing{PingInterval: 250 * time.Millisecond, FailAfter: 10 * time.Second}
	for seed := range uint64(12) {
		timing := []protocol.Timing{protocol.DefaultTiming(), quick, slow}[seed%3]
		f := threeHosts(t, Config{Seed: seed, Timing: timing})
		f.Run(f.Random.Between(0, time.Second))
		f.peerBeside(f.Server).Crash()
		f.Server.Crash()
		died := f.Now()
		require.NoError(t, f.client.Put("key 0", "later").Err)
		assert.Less(t, f.Now()-died, timing.FailAfter+400*time.Millisecond, "seed %d", seed)
	}
}

func TestAServerThatStopsHandsOverFirst(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	old := f.Server
	old.Do(old.Election().HandOver)
	require.True(t, f.Until(200*time.Millisecond, func() bool { return f.Server != old && !old.Election().HandingOver() }))
	assert.False(t, old.Active())
	old.Crash()
	f.Run(f.Timing().HelloInterval())
	assert.NoError(t, f.makeTable("next"))
}

func TestAServerThatIsCutOffAcknowledgesNothing(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	old, newcomer := f.Server, f.AddPeer()
	f.Partition(old, newcomer)
	require.Error(t, newcomer.Register())
	assert.False(t, old.Active())
	assert.NotSame(t, old, f.Server)
	f.Heal()
	f.heals(3, 10*time.Second)
}

// The standbys' disks are slow, and all lose power in the instant of the answer.
func TestWhatIsAcknowledgedIsOnAMajorityOfDisks(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	old, newcomer := f.Server, f.AddPeer()
	for _, h := range f.standbys() {
		h.SyncDelay = 300 * time.Millisecond
	}
	require.NoError(t, newcomer.Register())
	newcomer.PowerOff()
	for _, h := range f.standbys() {
		h.PowerOff()
		h.Start()
	}
	old.PowerOff()
	require.True(t, f.Until(time.Minute, func() bool { return f.Server != old }))
	assert.Len(t, f.Server.Registry.List().Peers, 4)
}

func TestEachServerInTurnLosesItsFolder(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1, Network: lossy})
	dht := f.View().DHT
	for _, h := range slices.Concat(f.Servers, f.Servers) {
		h.Wipe()
		h.Start()
		f.Run(time.Second)
		f.heals(3, 20*time.Second)
	}
	assert.Equal(t, dht, f.View().DHT)
}

func TestTwoEmptyServersDoNotGoOnWithoutTheThird(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	survivor := f.Servers[2]
	f.Partition(survivor)
	for _, h := range f.Servers[:2] {
		h.Wipe()
		h.Start()
	}
	f.Run(20 * time.Second)
	assert.True(t, f.noneActive())
	f.Heal()
	f.Run(20 * time.Second)
	assert.True(t, f.noneActive())
	assert.True(t, f.noted("no majority without server2:1500 and server:1500"))
	assert.False(t, f.noted("joins the others as a new one"))
	for _, h := range f.Servers[:2] {
		assert.Equal(t, protocol.ServerJoining, h.Election().Servers()[0].State, "the first has founded a cluster")
	}
	require.NoError(t, f.giveUp("server", "server2"))
	f.heals(3, 10*time.Second)
}

func TestTheSurvivorGoesOnAloneOnlyWhenTold(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	require.ErrorContains(t, f.giveUp("server2", "server3"), "a server is active")
	survivor, lost := f.Servers[2], f.Servers[:2]
	for _, h := range lost {
		h.Crash()
		f.peerBeside(h).Crash()
	}
	f.Run(30 * time.Second)
	assert.Equal(t, 3, f.View().Size())
	assert.Contains(t, f.problems(), "dhtctl give-up-servers server2:1500,server:1500")
	assert.ErrorContains(t, f.giveUp("server"), "name exactly")
	assert.ErrorContains(t, f.giveUp("server", "server2", "server3"), "name exactly")
	assert.True(t, f.noneActive())

	require.NoError(t, f.giveUp("server", "server2:1500"))
	require.NoError(t, f.client.Put("key 0", f.rows[0].Value).Err)
	assert.Same(t, survivor, f.Server)
	require.NoError(t, f.client.Put("alone", "1").Err)

	for _, h := range lost {
		h.Start()
		f.peerBeside(h).Start()
	}
	f.heals(3, 30*time.Second)
	assert.Equal(t, "1", f.client.Get("alone").Value)
}

func TestGivenUpServersThatKnowMoreStop(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	stale, rest := f.Servers[2], f.Servers[:2]
	stale.Crash()
	require.NoError(t, f.makeTable("later"))
	f.Run(time.Second)
	for _, h := range rest {
		h.Crash()
	}
	stale.Start()
	f.Run(5 * time.Second)
	require.NoError(t, f.giveUp("server", "server2"))
	for _, h := range rest {
		h.Start()
		f.Until(5*time.Second, h.Election().KnowsItsStanding)
		assert.Error(t, h.Election().Err(), "a host starts its peer only now")
	}
	f.Run(5 * time.Second)
	for _, h := range rest {
		assert.ErrorContains(t, h.Election().Err(), "has a later state")
		assert.False(t, h.Active())
	}
}

func TestAnOlderCopyOfAServersFolderJoinsAsNew(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	h := f.standbys()[0]
	older := h.CopyDisk()
	require.NoError(t, f.makeTable("later"))
	f.Run(time.Second)
	h.PowerOff()
	h.Disk = older
	h.Start()
	f.Run(time.Second)
	f.heals(3, 10*time.Second)
	assert.True(t, f.noted("as an older copy would"))
}

func TestACopyOfAnotherServersFolderIsRefused(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	original, copied := f.standbys()[0], f.standbys()[1]
	copied.PowerOff()
	copied.Disk = original.CopyDisk()
	copied.Start()
	f.Run(time.Second)
	assert.ErrorContains(t, copied.Election().Err(), "is a copy")
	assert.NoError(t, original.Election().Err())
	assert.NoError(t, f.makeTable("later"))
}

func TestAServerWhoseDiskHangsGivesWay(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	old := f.Server
	old.SyncDelay = time.Hour
	f.peerBeside(old).Crash()
	assert.True(t, f.Until(15*time.Second, func() bool { return f.View().Size() == 2 }))
	assert.NotSame(t, old, f.Server)
}

func TestALoneServerBecomesThree(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	lone := build(t, Config{Seed: 2, DurableServer: true}, 2, ring.Chord, 1)
	state, err := lone.Server.Disk.Meta()
	require.NoError(t, err)
	for _, h := range slices.Concat(f.Servers, f.Peers) {
		h.Wipe()
	}
	require.NoError(t, f.Servers[1].Disk.Apply([]journal.Op{{Kind: journal.SetMeta, Data: state}}))
	f.Servers[0].Start()
	f.Servers[1].Start()
	f.Run(10 * time.Second)
	require.True(t, f.noneActive())
	kept, err := f.Servers[1].Disk.Meta()
	require.NoError(t, err)
	assert.Equal(t, state, kept, "until all have started, the folder still suits a lone server")

	f.Servers[2].Start()
	f.Run(2 * time.Second)
	f.Servers[1].Wipe()
	require.True(t, f.Until(10*time.Second, func() bool { return !f.noneActive() }))
	i := slices.IndexFunc(f.Servers, (*Host).Active)
	assert.Equal(t, lone.View(), f.Servers[i].Registry.View())
}

// With etcd, a server that was paused goes on as if it were active, until it tries to save.
func TestPeersRefuseADeposedServersOrder(t *testing.T) {
	f := build(t, Config{Seed: 1, Standbys: 1}, 3, ring.Chord, 1)
	h, deposed := f.free(), f.Server
	f.Run(time.Second)
	deposed.Pause()
	f.Set(Trap{Pattern: Pattern{Kind: protocol.KindFeed}, Drop: true, Lasting: true})
	var join func(peer.Result, *protocol.Failure)
	join = func(_ peer.Result, failure *protocol.Failure) {
		if failure != nil {
			f.After(100*time.Millisecond, func() { h.Do(func() { h.Peer.Join(h.Name, join) }) })
		}
	}
	h.Do(func() { h.Peer.Join(h.Name, join) })
	require.True(t, f.Until(10*time.Second, func() bool { return len(f.sent(protocol.KindTeach)) > 0 }))
	deposed.Resume() // with the first request to join still in its socket
	f.Run(time.Second)
	assert.True(t, f.noted("takes its orders from a later server"))
	f.Heal()
	f.heals(4, 10*time.Second)
}

func TestPeersHeedServersThatHaveAllLostTheirFolders(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	for range 3 {
		f.Server.Do(f.Server.Election().HandOver)
		f.Run(2 * time.Second)
	}
	for _, h := range f.Servers {
		h.Wipe()
		h.Start()
	}
	f.Run(20 * time.Second)
	assert.NoError(t, f.makeTable("later"))
}

func TestAServerWithAWrongListDoesNotBecomeASecondActiveOne(t *testing.T) {
	f := threeHosts(t, Config{Seed: 1})
	h := f.standbys()[0]
	h.Wipe()
	h.ListsOnlyItself = true
	h.Start()
	assert.False(t, f.Until(10*time.Second, h.Active), "it hears the others")
	assert.True(t, f.noted("a server that is not in it has"))

	f.Partition(h)
	require.True(t, f.Until(10*time.Second, h.Active), "now it cannot know")
	beside := f.peerBeside(h)
	f.Heal()
	f.Partition(h, beside)
	f.Run(5 * time.Second) // the peer's hellos give it a state of its own
	h.Crash()
	h.ListsOnlyItself = false
	h.Start()
	assert.False(t, f.Until(10*time.Second, h.Active), "it is a minority of the right list")
}
