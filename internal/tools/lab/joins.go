package lab

import (
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Move is what one join did to the records.
type Move struct {
	Overlay ring.Overlay `csv:"overlay"`
	// Peers includes the one that joined.
	Peers int `csv:"peers_after"`
	Keys  int `csv:"keys"`
	// NewOwners counts the records that changed owner.
	NewOwners        int     `csv:"owners_changed"`
	NewOwnersPercent float64 `csv:"owners_changed_percent"`
	// NewCopies counts the copies now at a peer that did not have them: the least
	// that had to be sent.
	NewCopies int `csv:"new_copies"`
	// Sent counts the records in store, copy and feed messages, once for each hop.
	Sent int `csv:"records_sent"`
	// Bytes is the UDP payload of all hosts during the join, and RegistryBytes
	// the registry's part of it.
	Bytes         int     `csv:"bytes_sent"`
	RegistryBytes int     `csv:"registry_bytes_sent"`
	TookMS        float64 `csv:"simulated_ms"`
}

var carriers = []string{protocol.KindStore.String(), protocol.KindCopy.String(), protocol.KindFeed.String()}

// recordsSent returns how many records the message of a trace event carries to
// a new holder. The trace quotes the key of a lone record, and counts several.
func recordsSent(e trace.Event) int {
	if e.Dir != trace.Send || e.Reply != "" || !slices.Contains(carriers, e.Kind) {
		return 0
	}
	if strings.HasPrefix(e.Text, `"`) {
		return 1
	}
	number, _, _ := strings.Cut(e.Text, " ")
	count, _ := strconv.Atoi(number) // receipts of writes have no number, and are no records
	return count
}

// grow is the experiment Joins. The client puts more keys before each join, so
// that the mean after it is keysPerPeer.
func (l *lab) grow(overlay ring.Overlay) error {
	var sent int
	start := shape{overlay: overlay, peers: l.growFrom, keys: l.growFrom * keysPerPeer, backups: backups, kind: Words}
	d, err := l.build(start, func(e trace.Event) { sent += recordsSent(e) })
	if err != nil {
		return err
	}
	for peers := l.growFrom; peers < l.growTo[overlay]; peers++ {
		if err := l.ctx.Err(); err != nil {
			return err
		}
		if _, err := d.askAll(d.direct(d.add(keysPerPeer, d.choice), protocol.EntryPut, 0)); err != nil {
			return err
		}
		sent = 0
		move, err := d.join()
		if err != nil {
			return fmt.Errorf("join of peer %d: %w", peers+1, err)
		}
		move.Sent = sent
		spread, err := d.spread()
		if err != nil {
			return err
		}
		l.Moves, l.AfterJoins = append(l.Moves, move), append(l.AfterJoins, spread)
	}
	return nil
}

// join adds a peer, and compares the peers' tables before and after.
func (d *dht) join() (Move, error) {
	if err := d.AddRegistered(1); err != nil {
		return Move{}, err
	}
	move := Move{Overlay: d.View().Overlay, Keys: len(d.rows)}
	before, began := d.placements(), d.Now()
	d.Tap = func(from, _ netip.AddrPort, data []byte) {
		if move.Bytes += len(data); from == d.Server.Addr {
			move.RegistryBytes += len(data)
		}
	}
	err := d.Peers[len(d.Peers)-1].Join()
	if d.Tap = nil; err != nil {
		return move, err
	}
	move.Peers, move.TookMS = d.View().Size(), rounded(milliseconds(d.Now()-began))
	for i, after := range d.placements() {
		if after[0] != before[i][0] {
			move.NewOwners++
		}
		for _, holder := range after {
			if holder == 0 {
				return move, fmt.Errorf("key %q is short of a copy", d.rows[i].Key)
			}
			if !slices.Contains(before[i][:], holder) {
				move.NewCopies++
			}
		}
	}
	move.NewOwnersPercent = percent(move.NewOwners, move.Keys)
	return move, nil
}
