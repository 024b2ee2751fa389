package sim

import (
	"net/netip"
	"slices"
	"time"
)

// packetOverhead is the IPv4 and UDP headers of a datagram.
const packetOverhead = 28

// Link is one direction of a wire, behind a queue that drops what does not fit.
// Hosts that are given the same Link share it. Fields may be changed at any time.
type Link struct {
	// Rate is in bytes a second, and Queue in bytes. With no Rate there is no queue.
	Rate, Queue int
	Delay       time.Duration
	// MTU, unless it is zero, is the largest IP packet. Larger ones vanish.
	MTU int

	// Offered counts the bytes that came to it, and Dropped those that it lost.
	Offered, Dropped int
	// LongestWait is the most that a packet has spent in the queue.
	LongestWait time.Duration

	idleAt time.Duration
}

// Mbit is a megabit a second, as a Link's Rate.
const Mbit = 1_000_000 / 8

// NewLink makes a link whose full queue takes so long to drain.
func NewLink(rate int, queue, delay time.Duration) *Link {
	return &Link{Rate: rate, Queue: int(time.Duration(rate) * queue / time.Second), Delay: delay}
}

// Carry calls arrive when a packet of this size has crossed, unless it is lost.
// A nil link takes no time.
func (l *Link) Carry(w *World, size int, arrive func()) {
	if l == nil {
		arrive()
		return
	}
	l.Offered += size
	wait := max(l.idleAt-w.Now(), 0)
	if l.MTU > 0 && size > l.MTU || l.Rate > 0 && wait+l.timeFor(size) > l.timeFor(l.Queue) {
		l.Dropped += size
		return
	}
	l.LongestWait = max(l.LongestWait, wait)
	if l.Rate > 0 {
		wait += l.timeFor(size)
	}
	l.idleAt = w.Now() + wait
	w.After(wait+l.Delay, arrive)
}

func (l *Link) timeFor(bytes int) time.Duration {
	return time.Duration(bytes) * time.Second / time.Duration(l.Rate)
}

// Access is how a host is joined to the network. The zero value is a perfect wire.
type Access struct {
	Up, Down *Link
	// Firewall lets in only what comes from an address to which the host has sent.
	Firewall bool

	contacted map[netip.AddrPort]bool
}

// cross takes a datagram over the sender's and the receiver's links, and hands it
// to arrive unless it is lost. The receiver is nil if no host has the address.
func (w *World) cross(sender, receiver *Access, from, to netip.AddrPort, data []byte, arrive func([]byte)) {
	if sender.Firewall {
		if sender.contacted == nil {
			sender.contacted = map[netip.AddrPort]bool{}
		}
		sender.contacted[to] = true
	}
	if receiver == nil {
		receiver = &Access{}
	}
	if sender.Up != nil || receiver.Down != nil {
		data = slices.Clone(data)
	}
	size := len(data) + packetOverhead
	sender.Up.Carry(w, size, func() {
		receiver.Down.Carry(w, size, func() {
			if !receiver.Firewall || receiver.contacted[from] {
				arrive(data)
			}
		})
	})
}
