package resp

import (
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// Limits that clients can meet. docs/redis.md mirrors them.
const (
	// Databases is how many numbers SELECT takes.
	Databases = 16
	// maxConnections is Redis's own default.
	maxConnections = 10_000
	// maxCommandBytes bounds one command, and all those of a transaction together.
	maxCommandBytes = 16 << 20
	maxArguments    = 1 << 18
	maxInlineBytes  = 64 << 10
	// maxKeys bounds the keys of one atomic command, transaction or script.
	maxKeys = protocol.MaxTxnKeys
	// maxViewBytes bounds the memory for their records and their reply.
	maxViewBytes = 128 << 20
	// Until it has given the password, a connection may send only small commands,
	// and not for long.
	unauthenticatedBytes, unauthenticatedArguments = 16 << 10, 10
	authTimeout, maxGuesses                        = 30 * time.Second, 10
	// maxUnreadBytes bounds one reply, and those that a client has yet to read.
	maxUnreadBytes = 64 << 20
	// lingerTime is how long a connection that is ending gets to take its replies.
	lingerTime = 2 * time.Second
	// stallTime is how long a client may hold memory that others need, and neither
	// send the rest of its command nor read its reply.
	stallTime = 10 * time.Second
)

// The budgets for the memory of all connections together. A command draws on them in
// this order.
const (
	// commandBudget is for large commands, and queued ones.
	commandBudget = 96 << 20
	// readBudget is for plain reads, and recordBudget for the views of jobs. Each is for
	// their replies too, until those are sent.
	readBudget, recordBudget = 256 << 20, 128 << 20
	// These are for what running scripts have allocated. Those with up to smallScriptBytes
	// have a budget of their own, so that they never wait for a runaway script.
	smallScriptBudget, largeScriptBudget, smallScriptBytes = 64 << 20, 64 << 20, 1 << 20
	// unreadBudget is for replies that do not fit their socket. Nobody waits for it.
	unreadBudget = 96 << 20

	// MemoryLimit is the Go runtime's soft limit for a process that is only a gateway.
	// It lies above the budgets, and keeps their garbage from adding up to more than 1 GiB.
	MemoryLimit = 768 << 20
)

const (
	// smallBytes is the size up to which a connection's buffers are kept, and not counted.
	smallBytes = 16 << 10
	// copies is how often a value is in memory on its way to the DHT: as it was parsed,
	// as a record, as a request, and in the transport.
	copies = 4
	// readBytes is set aside for each read, since its size is known only afterwards.
	readBytes = protocol.MaxRecordBytes
)
