package protocol

import (
	"fmt"
	"strings"

	"github.com/ringdht/ringdht/pkg/ring"
)

// DescribeLoss says what is missing and what can be done about it.
func DescribeLoss(loss ring.Loss) string {
	names := make([]string, len(loss.Holders))
	for i, m := range loss.Holders {
		names[i] = string(m.Name)
	}
	return fmt.Sprintf("the records of %s (%s, %.0f%% of all keys) are missing, because every holder died or is cut off: %s. "+
		"They come back if one of those returns with its data. If all are gone for good, run dhtctl accept-loss, "+
		"and then load them again with dhtctl load FILE",
		names[0], loss.Span, 100*loss.Span.Share(), strings.Join(names, ", "))
}

// Awaited is a problem that would be over if these peers came back.
type Awaited struct {
	Peers []ring.Member `cbor:"peers"`
	// Problem is its text among the list's Problems.
	Problem string `cbor:"problem"`
}

// AcceptLoss is the body of accept-loss.
type AcceptLoss struct {
	// Seen, unless nil, is the view in which the sender saw the losses. Later ones stay.
	Seen *Ref `cbor:"seen,omitempty"`
	// KeepDHT refuses to end a DHT of which no member answers.
	KeepDHT bool `cbor:"keep_dht,omitempty"`
}

// Ended lists the latest DHTs that were deleted, and is zero after the last.
type Ended [8]ring.DHTID

// AsideID names one set of given-up records that a peer keeps.
type AsideID uint64

// Aside is the body of aside, which asks a peer for a page of such a set. Its
// reply is AsidePage.
type Aside struct {
	// ID asks for the set with the lowest id from this one on.
	ID     AsideID `cbor:"id"`
	Cursor uint64  `cbor:"cursor"`
}

// AsidePage answers aside. ID is zero if the peer keeps nothing.
type AsidePage struct {
	ID AsideID `cbor:"id"`
	// From is the view in which the peer held the records, and Tables are that view's.
	From   Ref          `cbor:"from"`
	Tables []ring.Table `cbor:"tables"`
	// Page has each record's time to live as its deadline. It has versions only if the
	// set may be newer than the DHT's records; see ring.Cutoff.
	Page
}

// Discard is the body of discard, from a client to the server and from there to the peer.
type Discard struct {
	Name ring.Name `cbor:"name"`
	// ID is zero for all that the peer keeps aside.
	ID AsideID `cbor:"id"`
	// Foreign is a DHT other than the server's whose records go too. The server fills it in.
	Foreign ring.DHTID `cbor:"foreign,omitempty"`
}

// DescribeAside says what a peer keeps, and what can be done with it.
func DescribeAside(name ring.Name, records int) string {
	return fmt.Sprintf("%s keeps aside records that were given up while it was away (%d in all); "+
		"bring them back with: dhtctl recover, or erase them with: dhtctl discard %[1]s", name, records)
}
