package play

import (
	"time"

	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/internal/ui/ringstatus"
	"github.com/ringdht/ringdht/pkg/ring"
)

// film is all that happened in a run. Its lists are in the order of time; page/types.js mirrors it.
type film struct {
	// Text is the scenario with its real output, which is what the user saves.
	Text  string `json:"text"`
	Title string `json:"title"`
	// Steps has one more than the scenario, for what goes on after its end.
	Steps []step `json:"steps"`
	// Opening is the first step that does more than set the stage. The film starts there.
	Opening int `json:"opening"`
	// Added is the first of the steps that the order put in.
	Added int           `json:"added"`
	End   time.Duration `json:"end"`
	// Problem says why the film ends early.
	Problem  string    `json:"problem,omitempty"`
	Frames   []frame   `json:"frames"`
	Messages []message `json:"messages"`
	Flights  []flight  `json:"flights"`
	Results  []result  `json:"results"`
	Moves    []move    `json:"moves"`

	cause    error
	failedAt int
}

// moment is a time, with the step that was running: several can share an instant.
type moment struct {
	At   time.Duration `json:"at"`
	Step int           `json:"step"`
}

type step struct {
	At      time.Duration `json:"at"`
	Command string        `json:"command"`
	Text    string        `json:"text"`
	// Skipped means that the message which it waited for never came.
	Skipped bool `json:"skipped,omitempty"`
}

// frame is the state of the world from its moment on.
type frame struct {
	moment
	scene
}

type scene struct {
	Status ringstatus.Status `json:"status"`
	Hosts  []host            `json:"hosts"`
	Cuts   [][2]ring.Name    `json:"cuts"`
	// Examples are commands to try on the main table as it is.
	Examples examples `json:"examples"`
	Loss     float64  `json:"loss"`
}

// examples has no command that the table is not fit for.
type examples struct {
	Query string `json:"query,omitempty"`
	Get   string `json:"get,omitempty"`
	Put   string `json:"put,omitempty"`
	Find  string `json:"find,omitempty"`
}

type (
	role    string
	process string
)

const (
	roleServer role = "server"
	rolePeer   role = "peer"
	roleClient role = "client"

	running process = "running"
	paused  process = "paused"
	dead    process = "dead"
)

type host struct {
	// ID never changes. Name is how it is drawn, and Word what a line of the scenario calls it.
	ID      ring.Name `json:"id"`
	Name    ring.Name `json:"name"`
	Word    ring.Name `json:"word"`
	Address string    `json:"address"`
	Role    role      `json:"role"`
	// Active is set for the server that is no standby.
	Active  bool    `json:"active,omitempty"`
	Process process `json:"process"`
}

// message is one that was sent, or a note, which has no To.
type message struct {
	moment
	From   ring.Name   `json:"from"`
	To     ring.Name   `json:"to,omitempty"`
	Event  trace.Event `json:"event"`
	Fields []field     `json:"fields,omitempty"`
	// flight is the index of its first, if that is known.
	flight *int
}

// flight is a datagram. Its moment is when it was sent.
type flight struct {
	moment
	From  ring.Name     `json:"from"`
	To    ring.Name     `json:"to"`
	Due   time.Duration `json:"due"`
	Bytes int           `json:"bytes"`
	// LostAt is when it vanished, if it did.
	LostAt *time.Duration `json:"lost_at,omitempty"`
	// Messages are the indexes of those that begin in it, or of the one that it is a later Part of.
	Messages []int `json:"messages,omitempty"`
	Part     int   `json:"part,omitempty"`
	// Again means that this part has been sent before.
	Again bool `json:"again,omitempty"`
}

type result struct {
	moment
	// Of is the step that typed the command.
	Of     int      `json:"of"`
	OK     bool     `json:"ok"`
	Text   string   `json:"text"`
	Record []field  `json:"record,omitempty"`
	Path   []string `json:"path,omitempty"`
	Notes  []string `json:"notes,omitempty"`
	// Help is commands or options, each with what it does.
	Help [][]string `json:"help,omitempty"`
}

// move says how many records a change gave another owner.
type move struct {
	moment
	Overlay ring.Overlay `json:"overlay"`
	Epoch   ring.Epoch   `json:"epoch"`
	Moved   int          `json:"moved"`
	Of      int          `json:"of"`
}
