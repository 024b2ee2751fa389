package report

import (
	"fmt"
	"strconv"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Peers lists everyone who is registered, and what needs an operator.
func Peers(s client.Status) Result {
	var r Result
	if len(s.Peers) > 0 {
		r.row("name", "address", "state", "id", "records", "backups")
	}
	objects := []Object{}
	for _, p := range s.Peers {
		state := string(p.State)
		if p.Silent {
			state += " (silent)"
		}
		cells := []string{string(p.Name), p.Address.String(), state}
		object := Object{{"name", p.Name}, {"address", p.Address}, {"state", p.State}, {"silent", p.Silent}, {"zone", p.Zone}, {"aside", p.Aside}}
		object = append(object, Object{{"memory_use", p.MemoryUse}, {"disk_use", p.DiskUse}}...)
		if p.Member {
			cells = append(cells, strconv.Itoa(int(p.ID)), strconv.Itoa(p.Records), strconv.Itoa(p.Backups))
			object = append(object, Object{{"id", p.ID}, {"records", p.Records}, {"backups", p.Backups}}...)
		}
		r.row(cells...)
		objects = append(objects, object)
	}
	r = r.servers(s.Servers)
	if s.Change != "" {
		r.row("in progress: " + s.Change)
	}
	r = r.moving(s)
	for _, problem := range s.Problems {
		r.row("problem: " + problem)
	}
	r.Summary = text.Count(len(s.Peers), "peer") + " registered; "
	r = r.With("phase", s.Phase)
	switch {
	case s.View == nil && s.Change != "":
		r.Summary += s.Change + " is in progress"
		r = r.With("epoch", 0)
	case s.View == nil:
		r.Summary += "no DHT"
		r = r.With("epoch", 0)
	default:
		r.Summary += fmt.Sprintf("%s is %s, at epoch %d", shape(s.View), s.Phase, s.View.Epoch)
		r = r.With("epoch", s.View.Epoch).With("overlay", s.View.Overlay)
	}
	if len(s.Problems) > 0 {
		r.Summary += "; " + text.Count(len(s.Problems), "problem")
	}
	return r.With("peers", objects).With("change", s.Change).With("problems", list(s.Problems)).With("notes", list(s.Notes)).With("settled", s.Settled)
}

// servers adds those that elect one of themselves, if there are any.
func (r Result) servers(servers []protocol.ServerInfo) Result {
	if len(servers) == 0 {
		return r
	}
	var states []string
	var objects []Object
	for _, server := range servers {
		states = append(states, fmt.Sprintf("%s (%s)", server.Name, server.State))
		objects = append(objects, Object{{"name", server.Name}, {"address", server.Addr}, {"state", server.State}})
	}
	r.row("servers: " + text.Join(states, ", "))
	return r.With("servers", objects)
}

func shape(v *ring.View) string {
	if v.Overlay == ring.Chord {
		return fmt.Sprintf("a chord ring of %d", v.Size())
	}
	return fmt.Sprintf("a ring of %d", v.Size())
}

// SetUp is the result of setup-dht. A member that is not among counted is shown without a count.
func SetUp(v *ring.View, records int, counted []client.Peer) Result {
	owned := map[ring.Name]string{}
	for _, p := range counted {
		if p.Member {
			owned[p.Name] = text.Count(p.Records, "record")
		}
	}
	r := Done("%s on %s, led by %s", text.Count(records, "record"), shape(v), v.Members[0].Name)
	for id, m := range v.Members {
		r.row(fmt.Sprintf("id %d", id), string(m.Name), owned[m.Name])
	}
	return r.With("records", records).viewing(v)
}

// Joined is the result of join-dht.
func Joined(name ring.Name, v *ring.View) Result {
	id, _ := v.Named(name)
	return Done("%s has id %d in %s, led by %s", name, id, shape(v), v.Members[0].Name).With("id", id).viewing(v)
}

// Left is the result of leave-dht.
func Left(name ring.Name, v *ring.View) Result {
	return Done("%s is Free; %s remains, led by %s", name, shape(v), v.Members[0].Name).viewing(v)
}

func (r Result) viewing(v *ring.View) Result {
	names := make([]ring.Name, v.Size())
	for id, m := range v.Members {
		names[id] = m.Name
	}
	return r.With("n", v.Size()).With("leader", names[0]).With("members", names)
}
