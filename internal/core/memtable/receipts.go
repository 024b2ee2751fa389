package memtable

import (
	"maps"
	"math"
	"slices"
	"sort"
	"time"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Bounds on the receipts of one table.
const (
	// maxSessions is the number of clients in one generation.
	maxSessions = 32768
	// maxReceipts is the number for one client whose floor does not rise.
	maxReceipts = 1 << 18
)

// Receipts remembers the writes that their clients may still retry. A client
// that writes nothing between two calls of Age is forgotten at the second. With
// very many clients that comes sooner, and MayHaveForgotten says when it matters.
type Receipts struct {
	young, old map[protocol.Session]*session
	// now is the time last given to SetTime, and youngSince is when young began.
	now, youngSince time.Duration
	// If forgot is set, receipts that were added up to forgotUntil may be gone.
	forgot      bool
	forgotUntil time.Duration
}

const (
	// justNow stands for the present, until SetTime says what that is.
	justNow = time.Duration(math.MaxInt64)
	// retryDelay allows for the time that a retry spends on its way and in queues.
	retryDelay = 5 * time.Second
	// retriesEnd is well after the last retry of a write.
	retriesEnd = 90 * time.Second
	// forgotSession is that of a receipt which tells the next holder of some places that
	// receipts for them were forgotten lately.
	forgotSession = protocol.Session(math.MaxUint64)
)

// SetTime tells the time, on any clock that does not go back.
func (r *Receipts) SetTime(now time.Duration) {
	r.now = now
	if r.youngSince == justNow {
		r.youngSince = now
	}
	if r.forgotUntil == justNow {
		r.forgotUntil = now
	}
}

// MayHaveForgotten reports whether a write that was first sent at some time may have
// been carried out although Find calls it Fresh.
func (r *Receipts) MayHaveForgotten(firstSent time.Duration) bool {
	return r.forgot && firstSent-retryDelay <= r.forgotUntil
}

// warning returns the receipt that passes MayHaveForgotten on, if it can still be true.
func (r *Receipts) warning(place ring.Place) protocol.Entries {
	if !r.MayHaveForgotten(r.now - retriesEnd) {
		return nil
	}
	return protocol.Entries(nil).AppendReceipt(protocol.Receipt{WriteID: protocol.WriteID{Session: forgotSession}, Place: place})
}

type session struct {
	floor uint64
	// receipts ascend by Seq, and none is below the floor.
	receipts []protocol.Receipt
}

func (s *session) search(seq uint64) (int, bool) {
	if n := len(s.receipts); n == 0 || s.receipts[n-1].Seq < seq {
		return n, false
	}
	i := sort.Search(len(s.receipts), func(i int) bool { return s.receipts[i].Seq >= seq })
	return i, s.receipts[i].Seq == seq
}

// trim forgets the receipts below the floor. A few are moved down, so that the
// same memory serves again.
func (s *session) trim() {
	const few = 512
	if len(s.receipts) == 0 || s.receipts[0].Seq >= s.floor {
		return
	}
	stale, _ := s.search(s.floor)
	kept := s.receipts[stale:]
	if len(kept) <= few {
		kept = append(s.receipts[:0], kept...)
	}
	s.receipts = kept
}

// History is what is known of a write.
type History uint8

// The histories.
const (
	// Fresh writes have not been carried out.
	Fresh History = iota
	// Done writes have been, and their outcome is known.
	Done
	// Obsolete writes are ones that their client no longer waits for.
	Obsolete
)

// Find looks a write up. The receipt is that of one that is Done.
func (r *Receipts) Find(id protocol.WriteID) (History, protocol.Receipt) {
	s := r.young[id.Session]
	if s == nil {
		s = r.old[id.Session]
	}
	if s == nil {
		return Fresh, protocol.Receipt{}
	}
	if id.Seq < s.floor {
		return Obsolete, protocol.Receipt{}
	}
	if i, found := s.search(id.Seq); found {
		return Done, s.receipts[i]
	}
	return Fresh, protocol.Receipt{}
}

// Add keeps a receipt, and forgets those below its floor.
func (r *Receipts) Add(receipt protocol.Receipt) {
	if receipt.Session == forgotSession {
		r.forgot, r.forgotUntil = true, justNow
		return
	}
	s := r.young[receipt.Session]
	if s == nil {
		s = r.old[receipt.Session]
		if s == nil {
			s = &session{}
		}
		delete(r.old, receipt.Session)
		if len(r.young) >= maxSessions {
			r.Age()
		}
		if r.young == nil {
			r.young = map[protocol.Session]*session{}
		}
		r.young[receipt.Session] = s
	}
	s.floor = max(s.floor, receipt.Floor)
	if len(s.receipts) >= maxReceipts {
		s.floor = max(s.floor, s.receipts[1].Seq)
	}
	s.trim()
	if i, found := s.search(receipt.Seq); !found && receipt.Seq >= s.floor {
		s.receipts = slices.Insert(s.receipts, i, receipt)
	}
}

// Age starts a new generation.
func (r *Receipts) Age() {
	if len(r.old) > 0 {
		r.forgot, r.forgotUntil = true, max(r.forgotUntil, r.youngSince)
	}
	r.young, r.old, r.youngSince = nil, r.young, justNow
}

func (r *Receipts) drop(chosen Places) {
	for _, generation := range []map[protocol.Session]*session{r.old, r.young} {
		for _, s := range generation {
			s.receipts = slices.DeleteFunc(s.receipts, func(receipt protocol.Receipt) bool { return chosen(receipt.Place) })
		}
	}
}

// Entries returns the receipts for some places, in an order that does not depend on chance.
func (r *Receipts) Entries(chosen Places) protocol.Entries {
	var entries protocol.Entries
	for _, generation := range []map[protocol.Session]*session{r.old, r.young} {
		for _, id := range slices.Sorted(maps.Keys(generation)) {
			for _, receipt := range generation[id].receipts {
				if chosen(receipt.Place) {
					entries = entries.AppendReceipt(receipt)
				}
			}
		}
	}
	return entries
}
