package protocol

import "strconv"

// Kind says what a message is. A reply has the kind of its request.
type Kind uint8

// The specification's commands to the server.
const (
	KindRegister Kind = iota + 1
	KindSetupDHT
	KindDHTComplete
	KindQueryDHT
	KindLeaveDHT
	KindDHTRebuilt
	KindDeregister
	KindJoinDHT
	KindTeardownDHT
	KindTeardownComplete
)

// Messages between peers: the specification's, then those for writes and backups.
const (
	KindSetID Kind = iota + 11
	KindStore
	KindQuery
	KindTeardown
	KindResetID
	KindResetLeft
	KindResetRight
	KindRebuildDHT
	KindCopy
	KindWrite
	KindReplicate
	KindReplicated
	KindPing
	KindScan
	KindCensus
	KindFeed
	KindAside
	KindTransact
)

// Further requests to the server.
const (
	KindHello Kind = iota + 32
	KindSuspect
	KindAbandon
	KindGetView
	KindListPeers
	KindCreateTable
	KindDropTable
	KindEvict
	KindAcceptLoss
	KindEvents
	KindMayJoin
	// KindPleaseSetUp goes from a guest to the server, and from there to a Free peer.
	KindPleaseSetUp
	KindStepDown
	KindRebalance
	KindSetBackups
	// KindDiscard goes from a guest to the server, and from there to the peer.
	KindDiscard
)

// From the server to a peer.
const (
	KindPrepare Kind = iota + 48
	KindSurvey
	KindSeal
	KindCommit
	KindAbort
	KindProbe
	KindRecover
	KindPleaseLeave
	KindLearn
	KindTeach
)

// Kinds 64 to 79 continue the requests to the server.
const (
	KindAlterTable Kind = iota + 64
	KindStageTable
	KindRenewTable
	KindSwitchTable
)

var kindNames = [...]string{
	KindRegister: "register", KindSetupDHT: "setup-dht", KindDHTComplete: "dht-complete",
	KindQueryDHT: "query-dht", KindLeaveDHT: "leave-dht", KindDHTRebuilt: "dht-rebuilt",
	KindDeregister: "deregister", KindJoinDHT: "join-dht", KindTeardownDHT: "teardown-dht",
	KindTeardownComplete: "teardown-complete",

	KindSetID: "set-id", KindStore: "store", KindQuery: "query", KindTeardown: "teardown",
	KindResetID: "reset-id", KindResetLeft: "reset-left", KindResetRight: "reset-right",
	KindRebuildDHT: "rebuild-dht", KindCopy: "copy", KindWrite: "write", KindReplicate: "replicate",
	KindReplicated: "replicated", KindPing: "ping", KindScan: "scan", KindCensus: "census",
	KindFeed: "feed", KindAside: "aside", KindTransact: "transact",

	KindHello: "hello", KindSuspect: "suspect", KindAbandon: "abandon", KindGetView: "get-view",
	KindListPeers: "list-peers", KindCreateTable: "create-table", KindDropTable: "drop-table",
	KindEvict: "evict", KindAcceptLoss: "accept-loss", KindEvents: "events",
	KindMayJoin: "may-join", KindPleaseSetUp: "please-set-up", KindStepDown: "step-down", KindRebalance: "rebalance",
	KindSetBackups: "set-backups", KindDiscard: "discard",
	KindAlterTable: "alter-table", KindStageTable: "stage-table", KindRenewTable: "renew-table", KindSwitchTable: "switch-table",

	KindPrepare: "prepare", KindSurvey: "survey", KindSeal: "seal", KindCommit: "commit",
	KindAbort: "abort", KindProbe: "probe", KindRecover: "recover", KindPleaseLeave: "please-leave",
	KindLearn: "learn", KindTeach: "teach",

	KindAnnounce: "announce", KindRaft: "raft", KindGiveUpServers: "give-up-servers",
}

// Known reports whether this release defines the kind.
func (k Kind) Known() bool { return int(k) < len(kindNames) && kindNames[k] != "" }

func (k Kind) String() string {
	if k.Known() {
		return kindNames[k]
	}
	return "kind-" + strconv.Itoa(int(k))
}
