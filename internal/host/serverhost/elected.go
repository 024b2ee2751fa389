package serverhost

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ringdht/ringdht/internal/core/election"
	"github.com/ringdht/ringdht/internal/core/journal"
	"github.com/ringdht/ringdht/internal/core/registry"
	"github.com/ringdht/ringdht/internal/core/transport"
	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/disk"
	"github.com/ringdht/ringdht/internal/host/udp"
)

// elected is the machine of one of several servers that elect one of themselves.
type elected struct {
	*election.Server
	host  *Server
	names *conn.Names
	// writer is nil without a folder. Each start is then that of a new server.
	writer *disk.Writer
}

// preferSaved puts first the place that the folder had, where one host has several.
func preferSaved(places []Place, saved []byte) []Place {
	name := election.NameIn(saved)
	if i := slices.IndexFunc(places, func(p Place) bool { return p.Name == name }); i >= 0 {
		return places[i : i+1]
	}
	return places
}

func (s *Server) newElected(saved []byte) (*elected, error) {
	names, err := conn.ParseServers(s.cfg.Servers.String(), s.cfg.Group)
	if err != nil {
		return nil, err
	}
	cfg := election.Config{Registry: s.registryConfig(), Names: s.cfg.Servers, Self: s.name, Announce: s.announce}
	server, err := election.New(cfg, saved, udp.Now())
	if err != nil {
		return nil, err
	}
	e := &elected{Server: server, host: s, names: names}
	if s.store != nil {
		saved := func(mark uint64) {
			<-s.running
			s.loop.Do(func() { e.Saved(mark) })
		}
		e.writer = disk.NewWriter(s.store, saved, func(err error) { _ = s.fail(err) })
	}
	return e, nil
}

func (e *elected) Advance(now transport.Time) transport.Time {
	next := e.Server.Advance(now)
	_ = e.host.fail(e.Err())
	switch data, mark := e.Unsaved(); {
	case data == nil:
	case e.writer == nil:
		e.Saved(mark)
		return now
	default:
		e.writer.Submit([]journal.Op{{Kind: journal.SetMeta, Data: data}}, mark)
	}
	return next
}

func (e *elected) current() *registry.Registry { return e.Registry() }

// followNames keeps the other servers where their names point, until the loop ends.
func (e *elected) followNames(ctx context.Context) {
	locate := func() {
		for name, addr := range e.names.All() {
			e.Locate(name, addr)
		}
	}
	_ = e.names.Resolve(ctx) // status shows a name that has no address
	e.host.loop.Do(locate)
	e.names.Refresh(e.host.loop, e.AnyMissing, locate)
}

// AwaitStanding returns once the server knows whether it may take part, with the reason if not.
func (s *Server) AwaitStanding(ctx context.Context) (err error) {
	e, unsure := s.machine.(*elected)
	for unsure && err == nil {
		s.loop.Do(func() { unsure, err = !e.KnowsItsStanding(), cmp.Or(e.Err(), ctx.Err()) })
		time.Sleep(2 * time.Millisecond)
	}
	return err
}

// handOverPatience bounds the wait for a successor, which takes two syncs and a few round trips.
const handOverPatience = 1500 * time.Millisecond

// HandOver has another server take over, if this one is active and another can.
func (s *Server) HandOver() {
	e, ok := s.machine.(*elected)
	if !ok {
		return
	}
	s.loop.Do(e.HandOver)
	for began, waiting := time.Now(), true; time.Since(began) < handOverPatience; time.Sleep(2 * time.Millisecond) {
		s.loop.Do(func() { waiting = e.HandingOver() })
		if !waiting {
			return
		}
	}
}

// checkLone keeps one of several servers from going on as a lone one, beside the others.
func checkLone(saved []byte) error {
	if election.Elected(saved) {
		return errors.New("it belongs to one of several servers, so give their list again. " +
			"If the others are gone for good, start with the list, and run: dhtctl give-up-servers")
	}
	return nil
}
