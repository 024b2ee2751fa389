// Package grammar is the language of a peer's shell: its commands, how a line is cut into
// words and options, and the help. dhtpeer and the simulator both speak it, and each
// carries the commands out in its own way. It does no I/O.
package grammar

import (
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Verb is a command. Its options are the flags of the struct that Fill is given.
type Verb struct {
	Name, Arguments, Summary string
	// Paths says that its arguments may be local paths.
	Paths bool
}

// Verbs are the commands, in the order of the help.
func Verbs() []Verb {
	return []Verb{
		{"register", "NAME IP PORT", "bind the port, and register under this name", false},
		{"setup-dht", "N [NAME]", "build a DHT of N peers, led by this one", true},
		{"query-dht", "[NAME [KEY]]", "ask for an entry peer, and look KEY up from there", false},
		{"query", "KEY", "look a key up along the overlay", false},
		{"get", "KEY", "the same, without query-dht, so a member may ask too", false},
		{"find", "TEXT", "list the keys of the records that contain TEXT", false},
		{"join-dht", "[NAME]", "become a member", false},
		{"leave-dht", "[NAME]", "hand the records over, and become Free", false},
		{"teardown-dht", "[NAME]", "delete the DHT that this peer leads", false},
		{"deregister", "[NAME]", "give up the name, and exit", false},
		{"put", "KEY COLUMN=VALUE…", "make or replace a record", false},
		{"delete", "KEY", "remove a record", false},
		{"load", "FILE", "add a CSV file's records to a table", true},
		{"store-file", "PATH…", "keep files in the DHT, by base name", true},
		{"request", "NAME", "fetch a stored file", true},
		{"status", "", "show this peer", false},
		{"peers", "", "show everyone who is registered", false},
		{"table", "", "list the records that this peer owns", false},
		{"fingers", "", "show this peer's routing table", false},
		{"trace", "[steps|text|all|off]", "choose how much of the trace is shown", false},
		{"dht-complete", "[NAME]", "end a set-up; the peer sends this itself", false},
		{"dht-rebuilt", "NAME NEW-LEADER", "end a leave or a join; the peer sends this itself", false},
		{"teardown-complete", "[NAME]", "end a teardown; the peer sends this itself", false},
		{"help", "[COMMAND]", "list the commands, or one command's options", false},
		{"quit", "", "leave the DHT, deregister and exit", false},
	}
}

// LookUp finds a command, in any letter case.
func LookUp(name string) (Verb, bool) {
	all := Verbs()
	i := slices.IndexFunc(all, func(v Verb) bool { return strings.EqualFold(v.Name, name) })
	if i < 0 {
		return Verb{}, false
	}
	return all[i], true
}

// Usage is the command with its arguments.
func (v Verb) Usage() string { return strings.TrimSpace(v.Name + " " + v.Arguments) }

// Setup is the arguments of setup-dht.
type Setup struct {
	N    int       `arg:""`
	Name ring.Name `arg:"" optional:""`
	// File is always a mistake, and is taken so that Check can say what was meant.
	File string `arg:"" optional:""`
}

// Check refuses a file that was given without --data.
func (s Setup) Check() *protocol.Failure {
	if s.File == "" && strings.ContainsAny(string(s.Name), `./\`) {
		s.Name, s.File = "", string(s.Name)
	}
	if s.File == "" {
		return nil
	}
	return protocol.Failf(protocol.BadRequest, "a file to load goes after --data; try: setup-dht %d %s",
		s.N, strings.TrimSpace(string(s.Name)+" --data "+Quote(s.File)))
}
