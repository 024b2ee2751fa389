package etcd

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	etcd "go.etcd.io/etcd/client/v3"
)

var errKeyLost = errors.New("this server's election key is gone from etcd")

// term is one spell as the active server. Two comparisons fence each write: the
// election key shuts out earlier terms, and the state's revision shuts out late
// attempts from this one.
type term struct {
	client *client
	ctx    context.Context
	end    context.CancelCauseFunc
	key    string // this server's election key
	won    int64  // the revision that created it

	mu       sync.Mutex
	revision int64 // of the state as last read or written; 0 when there is none
}

// asOwner runs op if the election key still stands. op must be safe to repeat.
func (t *term) asOwner(perAttempt time.Duration, op etcd.Op) (*etcd.TxnResponse, error) {
	var reply *etcd.TxnResponse
	err := retry(t.ctx, perAttempt, func(ctx context.Context) (err error) {
		owner := etcd.Compare(etcd.CreateRevision(t.key), "=", t.won)
		reply, err = t.client.Txn(etcd.WithRequireLeader(ctx)).If(owner).Then(op).Commit()
		return err
	})
	if err != nil {
		return nil, t.client.explain(err)
	}
	if !reply.Succeeded {
		return nil, errKeyLost
	}
	return reply, nil
}

func (t *term) load() ([]byte, error) {
	reply, err := t.asOwner(2*attemptTimeout, etcd.OpGet(t.client.stateKey()))
	if err != nil {
		return nil, err
	}
	found := reply.Responses[0].GetResponseRange().GetKvs()
	if len(found) == 0 {
		return nil, nil
	}
	t.revision = found[0].ModRevision
	return found[0].Value, nil
}

func (t *term) save(state []byte) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ctx.Err() == nil {
		err := t.put(string(state))
		if err == nil {
			return nil
		}
		t.end(err)
	}
	return fmt.Errorf("%w: %w", ErrDeposed, context.Cause(t.ctx))
}

func (t *term) put(state string) error {
	key := t.client.stateKey()
	// A large state is allowed a further second for each MiB.
	perAttempt := attemptTimeout + time.Duration(len(state))*time.Second>>20
	reply, err := t.asOwner(perAttempt, etcd.OpTxn(
		[]etcd.Cmp{etcd.Compare(etcd.ModRevision(key), "=", t.revision)},
		[]etcd.Op{etcd.OpPut(key, state)},
		[]etcd.Op{etcd.OpGet(key)},
	))
	if err != nil {
		return err
	}
	write := reply.Responses[0].GetResponseTxn()
	if write.Succeeded {
		t.revision = reply.Header.Revision
		return nil
	}
	// An attempt whose reply was lost may have gone through.
	found := write.Responses[0].GetResponseRange().GetKvs()
	if len(found) == 0 || string(found[0].Value) != state {
		return fmt.Errorf("etcd key %q was changed by something else; keep other programs off the prefix", key)
	}
	t.revision = found[0].ModRevision
	return nil
}
