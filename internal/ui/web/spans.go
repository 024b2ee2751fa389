package web

import (
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// spanJSON is some places, and who really has their records.
type spanJSON struct {
	Span  string  `json:"span"`
	Share float64 `json:"share"`
	// End is its last identifier, on chord. On ring, the spans are in the order of their ids.
	End string `json:"end,omitempty"`
	// Holders starts with the one that serves it.
	Holders []ring.Name `json:"holders"`
	// Short means that fewer of them answer than the DHT should have copies.
	Short bool `json:"short"`
}

func spansOf(list protocol.PeerList) []spanJSON {
	spans := []spanJSON{}
	if list.View == nil {
		return spans
	}
	for _, p := range list.View.Placements() {
		span, answering := spanJSON{Span: p.Span.String(), Share: p.Span.Share()}, 0
		if list.View.Overlay == ring.Chord {
			span.End = placeText(ring.Chord, p.Span.High)
		}
		for _, id := range p.Holders {
			if span.Holders = append(span.Holders, list.Peers[id].Name); !list.Peers[id].Silent {
				answering++
			}
		}
		span.Short = answering <= list.View.Copies()
		spans = append(spans, span)
	}
	return spans
}
