package election

import (
	"fmt"
	"time"

	"go.etcd.io/raft/v3"
	"go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"

	"github.com/ringdht/ringdht/internal/core/backoff"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// heartbeats is how many a leader sends within the election timeout: enough to ride out
// heavy loss, and fewer where they would keep an idle host busy.
func heartbeats(timeout transport.Time) int {
	return min(max(int(timeout/(50*time.Millisecond)), 4), 10)
}

// consensus drives the Raft library. The library draws its election timeouts from a
// global source, which no seed could replay. So only a leader is given ticks, and the
// timer of the others is here.
type consensus struct {
	node    *raft.RawNode
	log     *raftLog
	ep      *transport.Endpoint
	timeout transport.Time
	send    func(*raftpb.Message)
	// promises are the votes and acknowledgements that wait for the disk, oldest first.
	promises []promise
	// leaderAt is when a leader was last known to lead.
	leaderAt, campaignAt, nextHeartbeat transport.Time
	// elections lengthens the wait for each election in a row, so that one ends also on slow disks.
	elections backoff.Backoff
}

type promise struct {
	version  uint64
	messages []*raftpb.Message
}

func newNode(log *raftLog, timeout transport.Time) *raft.RawNode {
	return value(raft.NewRawNode(&raft.Config{
		ID: log.id, Storage: log, Logger: silent{}, ElectionTick: heartbeats(timeout), HeartbeatTick: 1,
		MaxSizePerMsg: protocol.BatchBytes, MaxInflightMsgs: 8,
		AsyncStorageWrites: true, CheckQuorum: true, PreVote: true, DisableProposalForwarding: true, StepDownOnRemoval: true,
	}))
}

func newConsensus(log *raftLog, ep *transport.Endpoint, timeout transport.Time, send func(*raftpb.Message)) *consensus {
	c := &consensus{node: newNode(log, timeout), log: log, ep: ep, timeout: timeout, send: send}
	c.heardLeader()
	if len(log.voters()) == 1 && log.isVoter(log.id) {
		c.campaignAt = ep.Now()
	}
	return c
}

func (c *consensus) leader() uint64 { return c.node.BasicStatus().Lead }
func (c *consensus) leads() bool    { return c.leader() == c.log.id }
func (c *consensus) term() uint64   { return c.log.hard.GetTerm() }

// leadsAtRest reports whether this is the leader, and has nothing left to commit. The
// entry that opens its term is then committed too, so it has all that any leader had.
func (c *consensus) leadsAtRest() bool {
	return c.leads() && !c.node.HasReady() && c.log.applied() == c.log.last()
}

// leaderless is how long no leader has been heard.
func (c *consensus) leaderless() transport.Time { return c.ep.Now() - c.leaderAt }

// matched is the last entry that a leader knows a member to have.
func (c *consensus) matched(id uint64) (index uint64) {
	c.node.WithProgress(func(other uint64, _ raft.ProgressType, p tracker.Progress) {
		if other == id {
			index = p.Match
		}
	})
	return index
}

func (c *consensus) propose(state []byte) bool { return c.node.Propose(state) == nil }

// reconfigure proposes a change of members. One that is dropped is proposed again later.
func (c *consensus) reconfigure(how raftpb.ConfChangeType, m member) {
	_ = c.node.ProposeConfChange(&raftpb.ConfChange{Type: &how, NodeId: &m.ID, Context: []byte(m.Name)})
}

func (c *consensus) transferTo(id uint64) { c.node.TransferLeader(id) }

// after returns a time between one and one and a half of a wait from now.
func (c *consensus) after(wait transport.Time) transport.Time {
	return c.ep.Now() + wait + transport.Time(c.ep.Random.Int64N(int64(wait/2)))
}

func (c *consensus) heardLeader() {
	c.leaderAt, c.campaignAt = c.ep.Now(), c.after(c.timeout)
	c.elections.Reset()
}

// forgetAt is when a follower becomes willing to vote: a little before anyone asks,
// since no two hear the last heartbeat at once.
func (c *consensus) forgetAt() transport.Time { return c.leaderAt + c.timeout*3/4 }

func (c *consensus) tick() {
	switch now := c.ep.Now(); {
	case c.leads():
		if now >= c.nextHeartbeat {
			c.nextHeartbeat = now + c.timeout/transport.Time(heartbeats(c.timeout))
			c.heardLeader()
			c.node.Tick()
		}
	case now >= c.campaignAt:
		c.campaignAt = c.after(c.timeout / 3)
		_ = c.node.ForgetLeader() // neither fails on a follower
		_ = c.node.Campaign()
	case now >= c.forgetAt() && c.leader() != 0:
		_ = c.node.ForgetLeader()
	}
}

func (c *consensus) deadline() transport.Time {
	switch {
	case c.leads():
		return c.nextHeartbeat
	case c.leader() != 0:
		return min(c.forgetAt(), c.campaignAt)
	}
	return c.campaignAt
}

func fromLeader(m *raftpb.Message) bool {
	return m.GetType() == raftpb.MsgHeartbeat || m.GetType() == raftpb.MsgApp || m.GetType() == raftpb.MsgSnap
}

func (c *consensus) step(m *raftpb.Message) {
	_ = c.node.Step(m) // it refuses only what is to be ignored
	if status := c.node.BasicStatus(); fromLeader(m) && status.Lead == m.GetFrom() && status.GetTerm() == m.GetTerm() {
		c.heardLeader()
	}
}

func (c *consensus) promiseDue() bool {
	return len(c.promises) > 0 && c.promises[0].version <= c.log.durable
}

func (c *consensus) busy() bool { return c.promiseDue() || c.node.HasReady() }

// drain does all that Raft asks for, and reports whether the leader or the log has changed.
func (c *consensus) drain() (changed bool) {
	version := c.log.version
	for c.busy() {
		if c.promiseDue() {
			c.deliver(c.promises[0].messages)
			c.promises = c.promises[1:]
			continue
		}
		ready := c.node.Ready()
		changed = changed || ready.SoftState != nil
		for _, m := range ready.Messages {
			switch m.GetTo() {
			case raft.LocalAppendThread:
				c.store(m)
				c.promises = append(c.promises, promise{version: c.log.version, messages: m.GetResponses()})
			case raft.LocalApplyThread:
				c.log.apply(m.GetEntries(), c.node.ApplyConfChange)
				c.deliver(m.GetResponses())
			default:
				c.deliver([]*raftpb.Message{m})
			}
		}
	}
	return changed || c.log.version != version
}

func (c *consensus) store(m *raftpb.Message) {
	if !raft.IsEmptySnap(m.GetSnapshot()) {
		must(c.log.restore(m.GetSnapshot()))
	}
	if len(m.GetEntries()) > 0 {
		c.log.append(m.GetEntries())
	}
	hard := &raftpb.HardState{Term: m.Term, Vote: m.Vote, Commit: m.Commit}
	if raft.IsEmptyHardState(hard) {
		return
	}
	if hard.GetTerm() != c.term() && c.leader() == 0 {
		c.elections.Fail(c.ep.Now(), c.timeout/2, 8*c.timeout)
		c.campaignAt = c.after(c.elections.Delay())
	}
	c.log.setHardState(hard)
}

func (c *consensus) deliver(messages []*raftpb.Message) {
	for _, m := range messages {
		if m.GetTo() == c.log.id {
			c.step(m)
			continue
		}
		c.send(m)
		if m.GetType() == raftpb.MsgSnap {
			// Should it get lost, the next append is refused, and another follows.
			c.node.ReportSnapshot(m.GetTo(), raft.SnapshotFinish)
		}
	}
}

// silent is Raft's logger. The server says in its own words what an operator needs.
type silent struct{}

func (silent) Debug(...any)                      {}
func (silent) Debugf(string, ...any)             {}
func (silent) Info(...any)                       {}
func (silent) Infof(string, ...any)              {}
func (silent) Warning(...any)                    {}
func (silent) Warningf(string, ...any)           {}
func (silent) Error(...any)                      {}
func (silent) Errorf(string, ...any)             {}
func (silent) Fatal(args ...any)                 { panic(fmt.Sprint(args...)) }
func (silent) Fatalf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
func (silent) Panic(args ...any)                 { panic(fmt.Sprint(args...)) }
func (silent) Panicf(format string, args ...any) { panic(fmt.Sprintf(format, args...)) }
