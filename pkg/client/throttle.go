package client

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ringdht/ringdht/internal/host/udp"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// maxWritingBytes bounds a client's large writes that are on their way. It is half of
	// what a primary keeps for its backups, so one client alone is never told BUSY.
	maxWritingBytes = 8 << 20
	// A write takes a token for each whole tokenBytes, so a small one takes none.
	tokenBytes = 32 << 10
	maxTokens  = maxWritingBytes / tokenBytes
)

// throttle makes large writes wait their turn, first come first served. Without it a
// burst would be copied into the stream whole, refused by its owners, and sent again.
// The zero value is ready.
type throttle struct {
	once sync.Once
	// turn is held by the one caller that is collecting its tokens.
	turn, tokens chan struct{}
	// unansweredAt is when a write that held tokens last ended with no answer.
	unansweredAt atomic.Int64
}

// acquire waits for tokens. Waiting behind writes that get on is no failure. But if
// they go unanswered, a caller gives up whose timeout, counted from since, has run out.
func (t *throttle) acquire(ctx context.Context, tokens int, since, timeout time.Duration) *protocol.Failure {
	t.once.Do(func() { t.turn, t.tokens = make(chan struct{}, 1), make(chan struct{}, maxTokens) })
	select {
	case t.turn <- struct{}{}:
		defer func() { <-t.turn }()
	case <-ctx.Done():
		return protocol.AsFailure(ctx.Err(), protocol.Timeout)
	}
	for taken := range tokens {
		select {
		case t.tokens <- struct{}{}:
		case <-ctx.Done():
			t.release(taken, nil)
			return protocol.AsFailure(ctx.Err(), protocol.Timeout)
		}
	}
	if time.Duration(t.unansweredAt.Load())-since >= timeout {
		t.release(tokens, nil)
		return protocol.Failf(protocol.Busy, "the write was not sent, because this client's earlier ones got no answer; see: dhtctl status")
	}
	return nil
}

// release gives back the tokens of a write that has ended, with its failure or nil.
func (t *throttle) release(tokens int, failure *protocol.Failure) {
	if tokens > 0 && failure != nil && failure.Reason == protocol.Unavailable {
		t.unansweredAt.Store(int64(udp.Now()))
	}
	for range tokens {
		<-t.tokens
	}
}
