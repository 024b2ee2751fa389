package scenario

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/internal/grammar"
	"github.com/ringdht/ringdht/internal/sim"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// worldAction is a line about the world. Kong fills its fields.
type worldAction interface {
	run(p *Player) error
}

// hostAction is a command typed at a host. It begins inside the host's process,
// and calls c.finish at once or later.
type hostAction interface {
	begin(c *typed)
}

var worldVerbs = map[string]func() worldAction{
	"seed":    func() worldAction { return &seed{} },
	"server":  func() worldAction { return &server{} },
	"peers":   func() worldAction { return &peers{} },
	"clients": func() worldAction { return &clients{} },
	"dht":     func() worldAction { return &dht{} },
	"file":    func() worldAction { return &file{} },
	"show":    func() worldAction { return &show{} },

	"kill":       onHosts("the process is killed", (*sim.Host).Crash),
	"power-off":  onHosts("the power fails", (*sim.Host).PowerOff),
	"wipe":       onHosts("the process is killed, and its disk is lost", (*sim.Host).Wipe),
	"start":      onHosts("the process is started", (*sim.Host).Start),
	"restart":    onHosts("the process is killed and started again", (*sim.Host).Crash, (*sim.Host).Start),
	"pause":      onHosts("the process is paused", (*sim.Host).Pause),
	"resume":     onHosts("the process goes on", (*sim.Host).Resume),
	"disk":       func() worldAction { return &disk{} },
	"copy-disk":  func() worldAction { return &copyDisk{} },
	"older-disk": func() worldAction { return &olderDisk{} },
	"clock":      func() worldAction { return &clock{} },

	"cut":       func() worldAction { return &cut{} },
	"partition": func() worldAction { return &partition{} },
	"heal":      func() worldAction { return &heal{} },
	"link":      func() worldAction { return &link{} },
	"loss":      func() worldAction { return &loss{} },
	"delay":     func() worldAction { return &delay{} },
	"drop":      func() worldAction { return &drop{} },
	"on":        func() worldAction { return &trigger{moment: sim.Sending} },
	"after":     func() worldAction { return &trigger{moment: sim.Handled} },

	"wait":   func() worldAction { return &wait{} },
	"until":  func() worldAction { return &until{} },
	"settle": func() worldAction { return &settle{} },
}

var hostVerbs = map[string]func() hostAction{
	"register":          func() hostAction { return &register{} },
	"setup-dht":         func() hostAction { return &setup{} },
	"query-dht":         func() hostAction { return &queryDHT{} },
	"query":             func() hostAction { return &query{} },
	"join-dht":          func() hostAction { return &join{} },
	"leave-dht":         func() hostAction { return &leave{} },
	"teardown-dht":      func() hostAction { return &teardown{} },
	"deregister":        func() hostAction { return &deregister{} },
	"sigterm":           func() hostAction { return &sigterm{} },
	"dht-complete":      func() hostAction { return &complete{kind: protocol.KindDHTComplete} },
	"dht-rebuilt":       func() hostAction { return &complete{kind: protocol.KindDHTRebuilt} },
	"teardown-complete": func() hostAction { return &complete{kind: protocol.KindTeardownComplete} },

	"get":        func() hostAction { return &get{} },
	"put":        func() hostAction { return &put{} },
	"delete":     func() hostAction { return &remove{} },
	"load":       func() hostAction { return &load{} },
	"store-file": func() hostAction { return &storeFile{} },
	"request":    func() hostAction { return &request{} },
	"traffic":    func() hostAction { return &traffic{} },
	"check":      func() hostAction { return &check{} },

	"status":  func() hostAction { return &status{} },
	"peers":   func() hostAction { return &members{} },
	"table":   func() hostAction { return &ownRecords{} },
	"fingers": func() hostAction { return &fingers{} },
	"find":    func() hostAction { return &find{} },
	"trace":   func() hostAction { return &tracing{} },
	"quit":    func() hostAction { return &quit{} },
	"help":    func() hostAction { return &help{} },

	"members":      func() hostAction { return &members{} },
	"create-table": func() hostAction { return &createTable{} },
	"drop-table":   func() hostAction { return &dropTable{} },
	"evict":        func() hostAction { return &evict{} },
	"rebalance":    func() hostAction { return &rebalance{} },
	"set-backups":  func() hostAction { return &setBackups{} },
	"discard":      func() hostAction { return &discard{} },
	"accept-loss":  func() hostAction { return &acceptLoss{} },
}

// command is a parsed line: one of world and typed is set.
type command struct {
	world worldAction

	host, verb string
	typed      hostAction
	background bool
}

func parseCommand(line string) (c command, err error) {
	first, rest, _ := strings.Cut(line, " ")
	if host, ok := strings.CutSuffix(first, ":"); ok {
		rest, c.background = strings.CutSuffix(rest, " &")
		c.host = host
		c.verb, c.typed, err = parseTyped(rest)
		return c, err
	}
	if c.world, err = worldVerb(first); err != nil {
		return c, fmt.Errorf("%w; or type at a host, as in: alice: register", err)
	}
	if t, ok := c.world.(*trigger); ok {
		if rest, err = t.cutCommand(rest); err != nil {
			return c, err
		}
	}
	words, err := grammar.Split(rest)
	if err == nil {
		err = grammar.ParseWords(c.world, words)
	}
	if err != nil {
		return c, fmt.Errorf("%s: %w", first, err)
	}
	return c, nil
}

// parseTyped reads a line as the shell does.
func parseTyped(line string) (name string, _ hostAction, _ error) {
	word, rest := grammar.CutWord(line)
	name = strings.ToLower(word)
	switch {
	case hostVerbs[name] == nil:
		advice := grammar.Advice(word)
		if near := text.Closest(word, slices.Sorted(maps.Keys(hostVerbs))); near != "" {
			advice = "try: " + verbOf(near).Usage()
		}
		return name, nil, fmt.Errorf("there is no command %.40q; %s", word, advice)
	case rest == "--help":
		return name, &help{Command: name}, nil
	}
	action := hostVerbs[name]()
	if err := grammar.Fill(action, verbOf(name), rest, nil); err != nil {
		return name, nil, fmt.Errorf("%s: %w", name, err)
	}
	return name, action, nil
}

func worldVerb(verb string) (worldAction, error) {
	if blank := worldVerbs[verb]; blank != nil {
		return blank(), nil
	}
	names := slices.Sorted(maps.Keys(worldVerbs))
	if near := text.Closest(verb, names); near != "" {
		return nil, fmt.Errorf("there is no command %.40q; try: %s", verb, near)
	}
	return nil, fmt.Errorf("there is no command %.40q; choose from %s", verb, strings.Join(names, ", "))
}
