package trace

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// quiet picks out the regular heartbeats, and replies that only say "got it".
func quiet(m protocol.Message) bool {
	switch m.Kind {
	case protocol.KindPing, protocol.KindHello, protocol.KindProbe, protocol.KindEvents,
		protocol.KindReplicated, protocol.KindCensus, protocol.KindMayJoin:
		return true
	case protocol.KindSetID, protocol.KindStore, protocol.KindCopy, protocol.KindTeardown, protocol.KindResetID,
		protocol.KindResetLeft, protocol.KindResetRight, protocol.KindRebuildDHT, protocol.KindPrepare,
		protocol.KindSurvey, protocol.KindSeal, protocol.KindCommit, protocol.KindAbort, protocol.KindFeed, protocol.KindLearn:
		return m.Role == protocol.RoleSuccess
	}
	return false
}

// verdict calls a query that found nothing a FAILURE, as the specification does.
func verdict(m protocol.Message) Reply {
	var a protocol.Answer
	if m.Kind == protocol.KindQuery && a.Parse(m.Body) == nil && a.Outcome == protocol.Missing {
		return Failure
	}
	return Success
}

// describe sums up a body. It names fields one by one, so a token cannot slip in.
func describe(m protocol.Message) string {
	switch m.Role {
	case protocol.RoleFailure:
		return m.Err().Error()
	case protocol.RoleSuccess:
		return describeReply(m)
	}
	switch m.Kind {
	case protocol.KindQuery:
		var q protocol.Query
		if q.Parse(m.Body) == nil {
			return fmt.Sprintf("%.80q", q.Key)
		}
	case protocol.KindWrite:
		var w protocol.Write
		if w.Parse(m.Body) == nil {
			return Records(w.Entries)
		}
	case protocol.KindStore, protocol.KindCopy, protocol.KindReplicate, protocol.KindReplicated:
		var b protocol.Batch
		if b.Parse(m.Body) == nil {
			return describeBatch(m.Kind, b)
		}
	default:
		return describeControl(m)
	}
	return "malformed"
}

func describeBatch(kind protocol.Kind, b protocol.Batch) string {
	switch kind {
	case protocol.KindReplicated:
		return fmt.Sprintf("up to batch %d", b.Seq)
	case protocol.KindReplicate:
		if b.Seq == 0 {
			return fmt.Sprintf("how far are you? all have batch %d", b.Safe)
		}
		return fmt.Sprintf("%s, batch %d", Records(b.Entries), b.Seq)
	}
	return fmt.Sprintf("%s for id %d", Records(b.Entries), b.Owner)
}

// Records names the one record in a run of entries, or counts them.
func Records(entries protocol.Entries) string {
	var last protocol.Entry
	count := 0
	for e := range entries.All() {
		if e.Kind != protocol.EntryReceipt {
			last, count = e, count+1
		}
	}
	switch {
	case count == 0:
		return "receipts of writes"
	case count > 1:
		return text.Count(count, "record")
	case last.Kind == protocol.EntryDelete:
		return fmt.Sprintf("delete %.80q", last.Key)
	}
	return fmt.Sprintf("%.80q", last.Key)
}

func show[Body any](m protocol.Message, format func(Body) string) string {
	body, err := protocol.Decode[Body](m.Body)
	if err != nil {
		return "malformed"
	}
	return format(body)
}

func describeControl(m protocol.Message) string {
	switch m.Kind {
	case protocol.KindRegister:
		return show(m, func(b protocol.Register) string { return fmt.Sprintf("%s %s", b.Name, b.Addr) })
	case protocol.KindSetupDHT:
		return show(m, func(b protocol.Setup) string { return fmt.Sprintf("%d %s, on %s", b.N, b.Name, b.Overlay) })
	case protocol.KindDHTComplete, protocol.KindDHTRebuilt, protocol.KindTeardownComplete, protocol.KindQueryDHT,
		protocol.KindLeaveDHT, protocol.KindJoinDHT, protocol.KindTeardownDHT, protocol.KindDeregister,
		protocol.KindCreateTable, protocol.KindDropTable, protocol.KindEvict, protocol.KindStepDown:
		return show(m, func(b protocol.Complete) string { return strings.TrimSpace(string(b.Name + " " + b.NewLeader)) })
	case protocol.KindPleaseSetUp:
		return show(m, func(b protocol.Shape) string { return fmt.Sprintf("%d, on %s", b.N, b.Overlay) })
	case protocol.KindSetID, protocol.KindResetID, protocol.KindResetLeft, protocol.KindResetRight:
		return show(m, describePosition)
	case protocol.KindPrepare:
		return show(m, func(b protocol.Prepare) string { return fmt.Sprintf("%s, epoch %d", b.Cause, b.Epoch) })
	case protocol.KindSurvey, protocol.KindSeal, protocol.KindCommit:
		return show(m, func(b protocol.Ref) string { return fmt.Sprintf("epoch %d", b.Epoch) })
	case protocol.KindAbort, protocol.KindAbandon:
		return show(m, func(b protocol.Abort) string { return b.Cause.Message })
	case protocol.KindLearn, protocol.KindTeach:
		return show(m, describeMove)
	case protocol.KindFeed:
		return show(m, describeFeed)
	case protocol.KindSetBackups:
		return show(m, func(b protocol.SetBackups) string { return strconv.Itoa(b.Backups) })
	case protocol.KindDiscard:
		return show(m, func(b protocol.Discard) string { return string(b.Name) })
	case protocol.KindSuspect:
		return show(m, func(b protocol.Suspect) string { return fmt.Sprintf("%s does not answer", b.Peer) })
	case protocol.KindPing:
		return fmt.Sprintf("seq %d", m.ID)
	case protocol.KindScan:
		return show(m, func(b protocol.Scan) string {
			if b.Match != "" {
				return fmt.Sprintf("table %d for %.80q", b.Table, b.Match)
			}
			return fmt.Sprintf("table %d", b.Table)
		})
	}
	return ""
}

func describeMove(b protocol.Move) string {
	if len(b.Feeds) == 0 {
		return "a span will be split"
	}
	var ways []string
	for _, f := range b.Feeds {
		ways = append(ways, fmt.Sprintf("%.0f%% from %s to %s", 100*f.Span.Share(), f.From.Name, f.To.Name))
	}
	return strings.Join(ways, ", ")
}

func describeFeed(b protocol.Lesson) string {
	switch {
	case b.Span != nil && b.Since != 0:
		return fmt.Sprintf("what was written since epoch %d to the %s", b.Since, b.Span)
	case b.Span != nil:
		return fmt.Sprintf("the %s", b.Span)
	case b.Complete != 0:
		return fmt.Sprintf("that is all before epoch %d", b.Complete)
	case len(b.Entries) == 0:
		return "have you caught up?"
	}
	return Records(b.Entries)
}

func describePosition(b protocol.Seat) string {
	var parts []string
	switch {
	case b.N == 0:
	case int(b.ID) >= b.N: // reset-id, back at a peer that leaves
		parts = append(parts, fmt.Sprintf("no id is left, for the ring now has %d", b.N))
	default:
		parts = append(parts, fmt.Sprintf("id %d of %d", b.ID, b.N))
	}
	if b.Left != nil {
		parts = append(parts, "left "+string(b.Left.Name))
	}
	if b.Right != nil {
		parts = append(parts, "right "+string(b.Right.Name))
	}
	return strings.Join(parts, ", ")
}

func describeReply(m protocol.Message) string {
	switch m.Kind {
	case protocol.KindQuery, protocol.KindWrite:
		var a protocol.Answer
		switch {
		case a.Parse(m.Body) != nil:
			return "malformed"
		case m.Kind == protocol.KindWrite:
			return "all holders have it"
		case a.Outcome == protocol.Found:
			return "the record, " + text.Size(int64(len(a.Value)))
		}
		return "NOT_FOUND"
	case protocol.KindSetupDHT, protocol.KindJoinDHT, protocol.KindLeaveDHT:
		return show(m, func(b protocol.Granted) string { return tuples(b.Members) })
	case protocol.KindQueryDHT:
		return show(m, func(b protocol.Entrance) string { return "start at " + tuples([]ring.Member{b.Peer}) })
	case protocol.KindPing:
		return fmt.Sprintf("seq %d", m.ID)
	}
	return ""
}

func tuples(members []ring.Member) string {
	const shown = 8
	var parts []string
	for _, m := range members[:min(shown, len(members))] {
		parts = append(parts, fmt.Sprintf("%s %s", m.Name, m.Addr))
	}
	if len(members) > shown {
		parts = append(parts, fmt.Sprintf("and %d more", len(members)-shown))
	}
	return strings.Join(parts, ", ")
}
