package protocol

import (
	"strings"

	"github.com/ringdht/ringdht/pkg/ring"
)

// This file is what peers that nobody types at, and those who start them, say to the server.

// MaxHostNameBytes bounds the name of an unattended peer, and the label of a zone.
const MaxHostNameBytes = 63

func isHostName(s string) bool {
	for i, c := range []byte(s) {
		letterOrDigit := 'a' <= c|0x20 && c|0x20 <= 'z' || '0' <= c && c <= '9'
		if !letterOrDigit && (i == 0 || strings.IndexByte("-._", c) < 0) {
			return false
		}
	}
	return s != "" && len(s) <= MaxHostNameBytes
}

const hostNameRule = "1 to %d letters, digits, hyphens, dots and underscores, and starts with a letter or a digit"

// CheckHostName rejects what an unattended peer may not be called. It allows
// every name that CheckName does.
func CheckHostName(name ring.Name) error {
	if !isHostName(string(name)) {
		return Failf(BadRequest, "a name has "+hostNameRule+", such as node-1; not %q", MaxHostNameBytes, name)
	}
	return nil
}

// CheckZone rejects what may not label a zone. The empty label is the default.
func CheckZone(zone string) error {
	if zone != "" && !isHostName(zone) {
		return Failf(BadRequest, "a zone's label has "+hostNameRule+", such as rack-2; not %q", MaxHostNameBytes, zone)
	}
	return nil
}

// CheckName applies the rule for this kind of peer.
func (r Register) CheckName() error {
	if r.Unattended {
		return CheckHostName(r.Name)
	}
	return CheckName(r.Name)
}

// DefaultBackups lets two neighbours die at once.
const DefaultBackups = 2

// Shape is a DHT to build. It is the body of please-set-up, which asks for an
// empty one, and whose reply to a client is ViewReply.
type Shape struct {
	N       int          `cbor:"n"`
	Overlay ring.Overlay `cbor:"overlay"`
	Backups int          `cbor:"backups"`
}

// Validate rejects a DHT that cannot be built.
func (s Shape) Validate() error {
	switch {
	case s.N < 2:
		return Failf(BadRequest, "a DHT starts with at least 2 peers, not %d", s.N)
	case !s.Overlay.Valid():
		return Failf(BadRequest, "the overlay is ring or chord, not %q", s.Overlay)
	case s.N > s.Overlay.MaxMembers():
		return OverlayFull(TooLarge, s.Overlay)
	case s.Backups < 0 || s.Backups > MaxBackups:
		return Failf(BadRequest, "backups must be 0 to %d, not %d", MaxBackups, s.Backups)
	}
	return nil
}

// OverlayFull is the failure for more members than an overlay holds.
func OverlayFull(reason Reason, overlay ring.Overlay) *Failure {
	failure := Failf(reason, "%s holds at most %d members", overlay, overlay.MaxMembers())
	if overlay == ring.Ring {
		failure.Message += "; for more, set up with --overlay chord"
	}
	return failure
}

// Turn answers may-join, whose body is Credentials. Having to wait is no failure.
type Turn struct {
	// Wait says what the peer waits for. If it is empty, the peer is a member or may join now.
	Wait string `cbor:"wait,omitempty"`
	// NoDHT means that there is no DHT that answers, so the wait may be long.
	NoDHT bool `cbor:"no_dht,omitempty"`
}
