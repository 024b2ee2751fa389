package report

import (
	"fmt"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// shownSpans bounds the rows about spans. The JSON has them all.
const shownSpans = 8

// DescribeMove says how far a move is. Its size is known once its senders have reported.
func DescribeMove(m *protocol.Moving) string {
	if m.Records == 0 {
		return "copying begins for " + m.Purpose
	}
	return fmt.Sprintf("%d of %s copied for %s", m.Copied, text.Count(m.Records, "record"), m.Purpose)
}

func percent(span ring.Span) string { return fmt.Sprintf("%.1f%% of all keys", 100*span.Share()) }

// moving adds what is on its way, what is short of copies, and the notes.
func (r Result) moving(s client.Status) Result {
	var moving Object
	if m := s.Moving; m != nil {
		r.row("moving: " + DescribeMove(m))
		feeds := []Object{}
		for i, f := range m.Feeds {
			if i < shownSpans {
				r.row(fmt.Sprintf("  %s → %s: %s, %s", f.From.Name, f.To.Name, f.Span, percent(f.Span)))
			}
			feeds = append(feeds, Object{{"from", f.From.Name}, {"to", f.To.Name}, {"span", f.Span.String()}, {"share", f.Span.Share()}})
		}
		moving = Object{{"purpose", m.Purpose}, {"records", m.Records}, {"copied", m.Copied}, {"spans", feeds}}
	}
	if len(s.ShortSpans) > 0 {
		r.row("short of copies: " + text.Count(s.Short, "record"))
	}
	short := []Object{}
	for i, span := range s.ShortSpans {
		if i < shownSpans {
			r.row(fmt.Sprintf("  %s, %s: %d of %d copies answer", span.Span, percent(span.Span), len(span.Holders), s.View.Copies()+1))
		}
		short = append(short, Object{{"span", span.Span.String()}, {"share", span.Span.Share()}, {"holders", list(span.Holders)}})
	}
	for _, note := range s.Notes {
		r.row("note: " + note)
	}
	if moving != nil {
		r = r.With("moving", moving)
	}
	return r.With("short", s.Short).With("short_spans", short)
}

// Settled is the result of wait, rebalance and set-backups.
func Settled(s client.Status) Result {
	v, largest := s.View, s.View.LargestShare()
	backups := text.Count(v.Backups, "backup")
	if v.Copies() < v.Backups {
		backups += fmt.Sprintf(", of which it has room for %d", v.Copies())
	}
	r := Done("%s is settled at epoch %d, with %s; the largest share is %.2f× the mean", shape(v), v.Epoch, backups, largest)
	return r.With("epoch", v.Epoch).With("n", v.Size()).With("backups", v.Backups).With("largest_share", largest).With("settled", true)
}

// GivenUp is the result of accept-loss, which acted on this status.
func GivenUp(s client.Status) Result {
	r := Done("nothing is waited for any more; if records were lost, their keys can be written again")
	switch {
	case s.Down():
		r.row("given up: the whole DHT. A member that returns keeps its records aside; see: dhtctl status")
	case s.View != nil:
		for _, loss := range s.View.Lost {
			r.row(fmt.Sprintf("given up: %s, %s", loss.Span, percent(loss.Span)))
		}
	}
	return r
}

// Recovered is the result of recover.
func Recovered(got client.Recovered) Result {
	r := Done("%s brought back, and no peer keeps any aside", text.Count(got.Records, "record"))
	if len(got.Kept) > 0 {
		r = Done("%s brought back. Another value stays under %s, so the old records are still kept aside: "+
			"to have them instead, delete those keys and recover again; otherwise: dhtctl discard PEER", text.Count(got.Records, "record"), text.Count(len(got.Kept), "key"))
	}
	for _, key := range got.Kept[:min(len(got.Kept), shownSpans)] {
		r.row("written since: " + key)
	}
	return r.With("records", got.Records).With("kept", list(got.Kept))
}
