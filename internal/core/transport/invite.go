package transport

import (
	"encoding/binary"
	"net/netip"
	"time"
)

// An invitation spares the other end its knock, and so a first request a round
// trip. It is a cookie that was sent to one address, and opens one channel from it.

// invitationBytes is the cookie, and the round trip in microseconds.
const invitationBytes = 12

func (e *Endpoint) appendInvitation(dst []byte, l *link) []byte {
	l.inviteOwed, l.invitation = false, e.source.Uint64()|1
	dst = binary.BigEndian.AppendUint64(appendFrameHead(dst, frameInvitation, invitationBytes), l.invitation)
	return binary.BigEndian.AppendUint32(dst, uint32(min(l.rtt.smoothed, time.Second).Microseconds()))
}

func (e *Endpoint) receiveInvitation(l *link, body []byte) {
	if len(body) < invitationBytes || l.cookie != 0 || binary.BigEndian.Uint64(body) == 0 {
		return
	}
	if rtt := Time(binary.BigEndian.Uint32(body[8:])) * time.Microsecond; rtt > 0 {
		l.rtt.Sample(min(rtt, time.Second))
	}
	e.admitted(l, binary.BigEndian.Uint64(body))
}

// invited reports whether a cookie is our invitation to an address, and uses it up.
func (e *Endpoint) invited(from netip.AddrPort, cookie uint64) bool {
	l := e.links[from]
	if l == nil || cookie == 0 || cookie != l.invitation {
		return false
	}
	l.invitation = 0
	return true
}

// Expect prepares for a reply from an address that we have not asked. A NAT or a
// firewall lets in only what comes from where we have lately sent something.
func (e *Endpoint) Expect(from netip.AddrPort) {
	l := e.link(from)
	if e.now >= l.greetAt {
		l.greetOwed, l.greetAt, l.knocks = true, e.now+greetEvery, knocksPerReply
		e.markDirty(l)
	}
}
