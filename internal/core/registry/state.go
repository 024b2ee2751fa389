package registry

import (
	"fmt"

	"github.com/fxamacker/cbor/v2"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// stateFormat is the version of the saved state, on disk and in etcd.
// Format 1 lacks what a view has gained since, and reads as it is.
const stateFormat = 2

// saved is what outlives the process. A change in progress is not in it: its
// epoch is used up, which tells the peers that it was undone.
type saved struct {
	Format  int          `cbor:"format"`
	Users   []identity   `cbor:"users"`
	View    *ring.View   `cbor:"view"`
	Issued  ring.Epoch   `cbor:"issued"`
	Retired []ring.DHTID `cbor:"retired"`
	GivenUp []ring.DHTID `cbor:"given_up,omitempty"`
}

// Unsaved returns the state if it has changed since the last call, and nil if
// not. A driver that keeps state must have stored it before it sends the outbox.
func (r *Registry) Unsaved() []byte {
	if !r.views.unsaved && !r.users.unsaved {
		return nil
	}
	r.views.markSaved()
	r.users.markSaved()
	s := saved{Format: stateFormat, View: r.View(), Issued: r.views.issued, Retired: r.views.retired, GivenUp: r.views.givenUp}
	for _, u := range r.users.list {
		s.Users = append(s.Users, u.identity)
	}
	data, err := cbor.Marshal(s)
	if err != nil {
		panic(err)
	}
	return data
}

// Restore loads saved state into a new registry. With none, it does nothing.
func (r *Registry) Restore(data []byte) error {
	if data == nil {
		return nil
	}
	mode, err := cbor.DecOptions{UTF8: cbor.UTF8DecodeInvalid}.DecMode()
	if err != nil {
		return err
	}
	var version struct {
		Format int `cbor:"format"`
	}
	err = mode.Unmarshal(data, &version)
	if err == nil && version.Format > stateFormat {
		return fmt.Errorf("the saved state has format %d, and this release reads up to %d; upgrade dhtserver", version.Format, stateFormat)
	}
	var s saved
	err = mode.Unmarshal(data, &s)
	if err == nil && s.View != nil {
		err = s.View.Validate()
	}
	if err != nil {
		return fmt.Errorf("the saved state is damaged: %w", err)
	}
	if s.View != nil && s.View.Level > protocol.OwnLevel {
		return protocol.TooOld("this dhtserver", protocol.OwnLevel, s.View.Level)
	}
	for _, id := range s.Users {
		r.users.add(id, 0)
	}
	r.users.heardEarlier(r.heard)
	r.users.markSaved()
	r.views.restore(s)
	return nil
}
