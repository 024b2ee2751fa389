package election

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// state is what the servers agree on, and the data of a snapshot.
type state struct {
	Members []member `cbor:"members"`
	// Replaces lists the earlier clusters, which an operator gave up.
	Replaces []replaced `cbor:"replaces,omitempty"`
	Registry []byte     `cbor:"registry,omitempty"`
}

// member is a voter or a learner, with the name under which it last ran.
type member struct {
	ID   uint64 `cbor:"id"`
	Name string `cbor:"name"`
}

// replaced is a cluster that one server went on without, and that server's last index in it.
type replaced struct {
	_              struct{} `cbor:",toarray"`
	Cluster, Index uint64
}

// raftLog is all that a server keeps. An entry is a whole state of the registry, or a
// change of members. So the log is cut at every commit, and is small enough to be saved whole.
type raftLog struct {
	*raft.MemoryStorage
	// id is random, and lives and dies with the folder: a server that has lost its
	// votes and its entries is never taken for the one that had them.
	id uint64
	// cluster is zero until the server has founded or joined one.
	cluster uint64
	hard    *raftpb.HardState
	// state and conf are as of the snapshot, which is all that has been applied.
	state state
	conf  *raftpb.ConfState
	// inherited is the state of a lone registry, until a cluster is founded on it.
	inherited []byte

	// version counts the changes. Those up to submitted are with the driver, and those
	// up to durable on the disk. The driver last made progress at progressAt.
	version, submitted, durable uint64
	progressAt                  transport.Time
}

func emptyLog(id uint64) *raftLog {
	return &raftLog{MemoryStorage: raft.NewMemoryStorage(), id: id, hard: &raftpb.HardState{}, conf: &raftpb.ConfState{}}
}

// foundedLog begins a cluster whose only voter is this server.
func foundedLog(self member, cluster, term uint64, first state) *raftLog {
	l := emptyLog(self.ID)
	l.cluster, first.Members = cluster, []member{self}
	metadata := &raftpb.SnapshotMetadata{Index: new(uint64(1)), Term: &term, ConfState: &raftpb.ConfState{Voters: []uint64{self.ID}}}
	must(l.restore(&raftpb.Snapshot{Metadata: metadata, Data: protocol.Encode(first)}))
	l.setHardState(&raftpb.HardState{Term: &term, Commit: metadata.Index})
	return l
}

// succeed makes the log the next thing that is saved in place of an older one.
func (l *raftLog) succeed(old *raftLog) {
	l.version, l.submitted, l.durable, l.progressAt = old.version+1, old.submitted, old.durable, old.progressAt
}

func must(err error) {
	if err != nil {
		panic(err)
	}
}

func value[T any](v T, err error) T {
	must(err)
	return v
}

func (l *raftLog) applied() uint64 { return value(l.FirstIndex()) - 1 }
func (l *raftLog) last() uint64    { return value(l.LastIndex()) }

func (l *raftLog) unapplied() []*raftpb.Entry {
	if l.last() == l.applied() {
		return nil
	}
	return value(l.Entries(l.applied()+1, l.last()+1, math.MaxUint64))
}

func isState(e *raftpb.Entry) bool { return e.GetType() == raftpb.EntryNormal && len(e.GetData()) > 0 }

func (l *raftLog) hasUnappliedState() bool { return slices.ContainsFunc(l.unapplied(), isState) }

// latestState is the registry's last state in the log. The leader may have committed and
// acted on it, although this server has not heard so.
func (l *raftLog) latestState() []byte {
	for _, e := range slices.Backward(l.unapplied()) {
		if isState(e) {
			return e.GetData()
		}
	}
	return l.state.Registry
}

// hasState reports whether a registry's state would be lost with this log.
func (l *raftLog) hasState() bool {
	return l.inherited != nil || l.state.Registry != nil || l.hasUnappliedState()
}

func (l *raftLog) voters() []uint64 { return l.conf.GetVoters() }

func (l *raftLog) isVoter(id uint64) bool { return slices.Contains(l.voters(), id) }

// nameOf returns a member's name, and "" for any other id.
func (l *raftLog) nameOf(id uint64) string {
	for _, m := range l.state.Members {
		if m.ID == id {
			return m.Name
		}
	}
	return ""
}

func (l *raftLog) setHardState(hard *raftpb.HardState) {
	must(l.SetHardState(hard))
	l.hard = hard
	l.version++
}

func (l *raftLog) append(entries []*raftpb.Entry) {
	must(l.Append(entries))
	l.version++
}

func (l *raftLog) restore(snapshot *raftpb.Snapshot) (err error) {
	if l.state, err = protocol.Decode[state](snapshot.GetData()); err != nil {
		return err
	}
	l.conf = snapshot.GetMetadata().GetConfState()
	l.version++
	return l.ApplySnapshot(snapshot)
}

// apply takes committed entries into the snapshot. reconfigure is Raft's ApplyConfChange.
func (l *raftLog) apply(entries []*raftpb.Entry, reconfigure func(raftpb.ConfChangeI) *raftpb.ConfState) {
	for _, e := range entries {
		if isState(e) {
			l.state.Registry = e.GetData()
		} else if e.GetType() == raftpb.EntryConfChange {
			change := &raftpb.ConfChange{}
			must(proto.Unmarshal(e.GetData(), change))
			l.conf = reconfigure(change)
			l.state.Members = slices.DeleteFunc(l.state.Members, func(m member) bool { return m.ID == change.GetNodeId() })
			if change.GetType() != raftpb.ConfChangeRemoveNode {
				l.state.Members = append(l.state.Members, member{ID: change.GetNodeId(), Name: string(change.GetContext())})
			}
		}
	}
	index := entries[len(entries)-1].GetIndex()
	value(l.CreateSnapshot(index, l.conf, protocol.Encode(l.state)))
	must(l.Compact(index))
	l.version++
}

// folderFormat continues the numbers of a lone registry's state, so that a release
// which knows only those refuses the folder.
const folderFormat = 3

// folder is the saved form of a log. The byte strings are Raft's own encoding.
type folder struct {
	Format    int      `cbor:"format"`
	Voter     uint64   `cbor:"voter"`
	Cluster   uint64   `cbor:"cluster"`
	HardState []byte   `cbor:"hard_state"`
	Snapshot  []byte   `cbor:"snapshot"`
	Entries   [][]byte `cbor:"entries"`
}

func (l *raftLog) unsaved(now transport.Time) ([]byte, uint64) {
	if l.submitted == l.version {
		return nil, 0
	}
	if l.submitted == l.durable {
		l.progressAt = now
	}
	l.submitted = l.version
	f := folder{Format: folderFormat, Voter: l.id, Cluster: l.cluster, HardState: value(proto.Marshal(l.hard))}
	if l.applied() > 0 {
		f.Snapshot = value(proto.Marshal(value(l.Snapshot())))
	}
	for _, e := range l.unapplied() {
		f.Entries = append(f.Entries, value(proto.Marshal(e)))
	}
	return protocol.Encode(f), l.version
}

func (l *raftLog) saved(mark uint64, now transport.Time) { l.durable, l.progressAt = mark, now }

// waited is how long the disk has owed an answer.
func (l *raftLog) waited(now transport.Time) transport.Time {
	if l.durable == l.submitted {
		return 0
	}
	return now - l.progressAt
}

// Elected reports whether saved state is that of one of several servers, and not a lone one's.
func Elected(saved []byte) bool {
	f, err := protocol.Decode[struct {
		Voter cbor.RawMessage `cbor:"voter"`
	}](saved)
	return err == nil && f.Voter != nil
}

// NameIn returns the name under which the server with this saved state last ran, or "".
func NameIn(saved []byte) string {
	l, err := openLog(saved, 0)
	if err != nil {
		return ""
	}
	return l.nameOf(l.id)
}

// openLog reads a saved log. Any other log gets the new id.
func openLog(saved []byte, newID uint64) (*raftLog, error) {
	if !Elected(saved) {
		l := emptyLog(newID)
		l.inherited = saved
		return l, nil
	}
	f, err := protocol.Decode[folder](saved)
	if f.Format > folderFormat {
		return nil, fmt.Errorf("the saved state has format %d, and this release reads up to %d; upgrade it", f.Format, folderFormat)
	}
	l := emptyLog(f.Voter)
	if err == nil {
		err = l.load(f)
	}
	if err != nil {
		return nil, fmt.Errorf("the saved state is damaged: %w", err)
	}
	l.version = 0
	return l, nil
}

func (l *raftLog) load(f folder) (err error) {
	// Raft reports a log that contradicts itself by a panic.
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%v", cause)
		}
	}()
	l.cluster = f.Cluster
	hard, snapshot := &raftpb.HardState{}, &raftpb.Snapshot{}
	if err := errors.Join(proto.Unmarshal(f.HardState, hard), proto.Unmarshal(f.Snapshot, snapshot)); err != nil {
		return err
	}
	if !raft.IsEmptySnap(snapshot) {
		if err := l.restore(snapshot); err != nil {
			return err
		}
	}
	l.setHardState(hard)
	for _, data := range f.Entries {
		e := &raftpb.Entry{}
		if err := proto.Unmarshal(data, e); err != nil {
			return err
		}
		l.append([]*raftpb.Entry{e})
	}
	newNode(l, shortestTimeout)
	return nil
}
