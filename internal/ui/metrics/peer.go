package metrics

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/ringdht/ringdht/internal/core/peer"
	"github.com/ringdht/ringdht/internal/host/peerhost"
)

var (
	peerMember    = describe("peer_member", "1 if this peer is a member of the DHT.")
	peerServing   = describe("peer_serving", "1 while this peer would answer a query for one of its keys.")
	peerRecords   = describe("peer_records", "Records that this peer owns.")
	peerBackups   = describe("peer_backup_records", "Copies that this peer holds for other owners.")
	peerShort     = describe("peer_records_short", "Owned records that lack a copy, or have one at a silent peer.")
	peerBytes     = describe("peer_store_bytes", "Memory taken by records and copies.")
	peerDiskUse   = describe("peer_disk_use_ratio", "Share that the records take of what the disk can hold. At 1, writes are refused.")
	peerDiskFree  = describe("peer_disk_free_bytes", "Bytes that can still be written to the data folder, its reserve included.")
	peerChanges   = describe("peer_changes_total", "Changes of the view that this peer took part in.")
	peerRepairs   = describe("peer_repairs_total", "Repairs that this peer took part in.")
	peerCopied    = describe("peer_copied_bytes_total", "Bytes sent straight to new holders.")
	peerAside     = describe("peer_records_aside", "Given-up records that this peer keeps aside.")
	peerHits      = describe("peer_cache_hits_total", "Reads of caches that found a record here.")
	peerMisses    = describe("peer_cache_misses_total", "Reads of caches that found none.")
	peerEvictions = describe("peer_cache_evictions_total", "Records of caches that this peer deleted to make room.")
	peerPending   = describe("peer_txn_pending", "Intents and decisions of transactions that this peer holds.")
	peerWaiting   = describe("peer_requests_waiting", "Watches, and requests that wait for a locked key.")
	peerHops      = describe("peer_hops", "Forwards of the requests that this peer answered as owner.")
	peerLatency   = describe("peer_latency_seconds", "Time for which those requests waited for the backups and the disk.")
)

// ForPeer returns the metrics of a peer.
func ForPeer(n *peerhost.Node) *Set {
	return newSet(func(s scrape) { s.peer(n) })
}

func (s scrape) peer(n *peerhost.Node) {
	status := n.Status()
	s.flag(peerMember, status.View != nil)
	s.flag(peerServing, status.Serving)
	s.gauge(peerRecords, float64(status.Records))
	s.gauge(peerBackups, float64(status.Backups))
	s.gauge(peerShort, float64(status.Short))
	s.gauge(peerAside, float64(status.Aside))
	s.gauge(peerBytes, float64(status.Bytes))
	if n.Durable() {
		s.gauge(peerDiskUse, float64(status.DiskUse)/100)
		s.gauge(peerDiskFree, float64(status.DiskFree))
	}
	s.counter(peerChanges, status.Metrics.Changes)
	s.counter(peerRepairs, status.Metrics.Repairs)
	s.counter(peerCopied, status.Metrics.BytesCopied)
	s.counter(peerHits, status.Metrics.Cache.Hits)
	s.counter(peerMisses, status.Metrics.Cache.Misses)
	s.counter(peerEvictions, status.Metrics.Cache.Evictions)
	s.gauge(peerPending, float64(status.Pending))
	s.gauge(peerWaiting, float64(status.Waiting))
	s.histogram(peerHops, peer.HopBounds, status.Metrics.Hops)
	s.histogram(peerLatency, peer.LatencyBounds, status.Metrics.Latency)
	s.transport(&status.Transport)
}

// histogram adds up the buckets, which the peer keeps apart.
func (s scrape) histogram(desc *prometheus.Desc, bounds *peer.Bounds, h peer.Histogram) {
	buckets := make(map[float64]uint64, len(bounds))
	var total uint64
	for i, bound := range bounds {
		total += h.Buckets[i]
		buckets[bound] = total
	}
	s <- prometheus.MustNewConstHistogram(desc, h.Count, h.Sum, buckets)
}
