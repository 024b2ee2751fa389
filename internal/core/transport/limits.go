// Package transport carries messages over datagrams: it checks that an address
// can receive, seals datagrams with the shared secret, refuses replays, packs
// small messages together, and gives each destination one reliable, ordered
// stream. It is a state machine: it owns no socket, goroutine or clock, and it
// knows nothing of what the messages mean.
package transport

import (
	"math"
	"time"
)

// Time is a reading of the node's monotonic clock. Readings of two nodes are
// never compared.
type Time = time.Duration

// Never is a deadline that does not come.
const Never = Time(math.MaxInt64)

// Sizes of datagrams, in bytes.
const (
	// MaxDatagram is the most that is taken, and is sent where a probe has passed.
	// It leaves space for a tunnel within a 1,500-byte MTU.
	MaxDatagram = 1400
	// BaseDatagram fits any path whose MTU is 1,280, the least that IPv6 allows.
	BaseDatagram = 1232
	// maxPadding bounds what is wasted to make a datagram full.
	maxPadding = 200
)

// Bounds on memory.
const (
	// maxChannels bounds the senders that are remembered. It holds every
	// registered peer and twice as many guests.
	maxChannels = 32768
	// maxAssemblyBytes bounds the buffers of unfinished messages, of all senders. Clients
	// stop earlier, so that they cannot crowd out the traffic between members.
	maxAssemblyBytes    = 48 << 20
	clientAssemblyBytes = 12 << 20
	// Then favouredChannels at a time may finish a message, up to favouredAssemblyBytes.
	// The first unboundedChannels of them may however much is held, so memory is always freed.
	favouredChannels, unboundedChannels = 16, 2
	favouredAssemblyBytes               = 36 << 20
	// keptAssemblyBytes is the largest assembly buffer that is kept for reuse.
	keptAssemblyBytes = 512 << 10
	// maxReplyBytes bounds what waits to be sent because others asked for it. Messages
	// longer than a datagram stop at maxLargeReplyBytes, which leaves the rest for refusals.
	maxReplyBytes      = 48 << 20
	maxLargeReplyBytes = 32 << 20
	// messageOverhead is the memory of a queued message, apart from its body.
	messageOverhead = 256
	// maxPostedBytes bounds the unreliable messages that wait for one welcome.
	maxPostedBytes = 256 << 10
	// maxSparePostedBytes bounds the emptied buffers of such messages that are kept for reuse.
	maxSparePostedBytes = 2 << 20
)

// The stream, in fragments.
const (
	// maxAhead is how far past a gap a receiver keeps fragments.
	maxAhead = 2048
	// reorderSlack is how many later datagrams may overtake one that is not lost.
	reorderSlack = 3
	// An acknowledgement is not delayed beyond ackFragments, or ackBytes of them.
	ackFragments = 8
	ackBytes     = 2000
	// narrowAfter is how often a fragment is lost before the size of datagrams gets the blame.
	narrowAfter = 3
)

// Congestion. Windows are in bytes.
const (
	minWindow     = 3 * MaxDatagram
	initialWindow = 10 * MaxDatagram
	// A link has in flight at most nearFlight, which a socket's buffer holds, and
	// what a path of farRate bytes a second holds.
	nearFlight = 512 * MaxDatagram
	farRate    = 100e6
	// turnDatagrams is one link's turn: as many as the kernel takes in one piece.
	turnDatagrams = 46
	// timeoutDatagrams are sent again when the stream's timer fires.
	timeoutDatagrams = 2
	// paceBurst is how much of the pace may be caught up at once, on a fine clock.
	paceBurst = time.Millisecond
	// minQueue is the shortest wait that is taken for a queue.
	minQueue = time.Millisecond
	// maxQueue is the longest that we make others wait, pings above all, even where
	// nothing is lost. Where TCP keeps a longer queue, we yield until relearnAfter.
	maxQueue     = 200 * time.Millisecond
	relearnAfter = 10 * time.Second
	// restartAfter is the pause after which a window is no longer trusted.
	restartAfter = time.Second
	// Loss with no queue is judged by its share of lossPeriod bytes. Up to lightLoss
	// it is ignored, and above heavyLoss it is congestion.
	lossPeriod = 100 * MaxDatagram
	lightLoss  = 0.03
	heavyLoss  = 0.3
)

// Timers.
const (
	// ackDelay gives a reply the chance to carry the acknowledgement.
	ackDelay   = 2 * time.Millisecond
	initialRTO = 50 * time.Millisecond
	minRTO     = 10 * time.Millisecond
	// maxBackoff keeps enough tries within GiveUpAfter to ride out heavy loss.
	maxBackoff = 200 * time.Millisecond
	// GiveUpAfter is how long an address may stay silent before its calls fail.
	GiveUpAfter = 5 * time.Second
	// minTries keeps a node that was itself paused from giving up unheard.
	minTries = 8
	// knocksPerReply take about as many bytes as the request that caused them.
	knocksPerReply = 2
	// maxProbePause is the longest between probes of a narrow path.
	maxProbePause = 30 * time.Second
	// greetEvery is well within the 30 s for which a NAT keeps a quiet mapping.
	greetEvery = 10 * time.Second
	// complainEvery spaces the notes about an address that cannot be sent to.
	complainEvery = 10 * time.Second
	// keepAlive is how often a caller checks that a slow callee still lives.
	keepAlive = time.Second
	// sweepEvery is the life of a cookie key. A cookie opens a channel for two
	// sweeps, and a receiver remembers the channel for longer than that, so a
	// replay can never open it again. Senders forget first.
	sweepEvery         = 15 * time.Second
	senderIdleSweeps   = 3
	receiverIdleSweeps = 5
)
