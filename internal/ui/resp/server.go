package resp

import (
	"crypto/sha256"
	"crypto/subtle"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"
)

// redisVersion is the Redis whose replies the gateway gives. Clients choose their
// commands by it.
const redisVersion, redisVersionNumber = "7.0.15", 7<<16 | 0<<8 | 15

// serverCommands are what clients send on connecting.
func serverCommands() []command {
	return []command{
		{name: "ping", arity: -1, across: ping},
		{name: "echo", arity: 2, across: func(_ *view, args []string, out *writer) { out.bulk(args[1]) }},
		{name: "time", arity: 1, across: tellTime},
		{name: "reset", arity: 1, flags: beforeAuth | unqueued, local: (*session).reset},
		{name: "auth", arity: -2, flags: beforeAuth | neverQueued, local: (*session).auth},
		{name: "hello", arity: -1, flags: beforeAuth | neverQueued, local: (*session).hello},
		{name: "quit", arity: -1, flags: beforeAuth | unqueued, local: func(s *session, _ []string, out *writer) {
			out.ok()
			s.ending = io.EOF
		}},
		{name: "client", arity: -2, check: checkClient, local: (*session).client},
		{name: "command", arity: -1, local: describeCommands},
		{name: "config", arity: -2, local: config},
	}
}

func ping(_ *view, args []string, out *writer) {
	switch len(args) {
	case 1:
		out.status("PONG")
	case 2:
		out.bulk(args[1])
	default:
		out.refuse(errArity("ping"))
	}
}

// tellTime is by the gateway's clock.
func tellTime(_ *view, _ []string, out *writer) {
	now := time.Now()
	out.bulks([]string{strconv.FormatInt(now.Unix(), 10), strconv.Itoa(now.Nanosecond() / 1000)})
}

// reset makes the connection a new one.
func (s *session) reset(_ []string, out *writer) {
	s.tx, s.db, s.name, out.resp3 = transaction{}, &s.g.databases[0], "", false
	if s.g.password != nil && !s.in.unauthenticated {
		s.in.unauthenticated = true
		_ = s.socket.SetReadDeadline(time.Now().Add(authTimeout)) // Read reports a closed socket
	}
	out.status("RESET")
}

// logIn knows one user, whom Redis calls default.
func (s *session) logIn(user, password string) refusal {
	given := sha256.Sum256([]byte(password))
	if user != "default" || s.g.password != nil && subtle.ConstantTimeCompare(given[:], s.g.password[:]) != 1 {
		s.guesses++
		if s.guesses >= maxGuesses {
			s.ending = io.EOF
		}
		return "WRONGPASS invalid username-password pair or user is disabled."
	}
	s.in.unauthenticated = false
	_ = s.socket.SetReadDeadline(time.Time{}) // Read reports a closed socket, and a gateway that has stopped
	return ""
}

func (w *writer) okUnless(refused refusal) {
	if refused != "" {
		w.refuse(refused)
		return
	}
	w.ok()
}

func (s *session) auth(args []string, out *writer) {
	switch {
	case len(args) > 3:
		out.refuse(errSyntax)
	case len(args) == 3:
		out.okUnless(s.logIn(args[1], args[2]))
	case s.g.password == nil:
		out.refuse("ERR AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?")
	default:
		out.okUnless(s.logIn("default", args[1]))
	}
}

func (s *session) hello(args []string, out *writer) {
	version, refused := s.greet(args[1:], out.resp3)
	if refused != "" {
		out.refuse(refused)
		return
	}
	out.resp3 = version == 3
	out.pairs(7)
	for _, text := range []string{"server", "redis", "version", redisVersion, "proto"} {
		out.bulk(text)
	}
	out.int(version)
	out.bulk("id")
	out.int(s.id)
	for _, text := range []string{"mode", "standalone", "role", "master", "modules"} {
		out.bulk(text)
	}
	out.array(0)
}

// greet carries out the arguments of HELLO, and returns the version of the protocol.
func (s *session) greet(args []string, resp3 bool) (version int64, refused refusal) {
	version = 2
	if resp3 {
		version = 3
	}
	if len(args) > 0 {
		var ok bool
		if version, ok = parseInt(args[0]); !ok {
			return 0, "ERR Protocol version is not an integer or out of range"
		} else if version != 2 && version != 3 {
			return 0, "NOPROTO unsupported protocol version"
		}
		args = args[1:]
	}
	name := s.name
	for len(args) > 0 && refused == "" {
		switch {
		case is(args[0], "auth") && len(args) >= 3:
			refused, args = s.logIn(args[1], args[2]), args[3:]
		case is(args[0], "setname") && len(args) >= 2:
			name, args = args[1], args[2:]
		default:
			refused = refusal("ERR Syntax error in HELLO option '" + clip(args[0]) + "'")
		}
	}
	switch {
	case refused != "":
		return 0, refused
	case s.in.unauthenticated:
		return 0, "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO AUTH <user> <pass> " +
			"option can be used to authenticate the client and select the RESP protocol version at the same time"
	}
	return version, s.setName(name)
}

func (s *session) setName(name string) refusal {
	if len(name) > 1<<10 {
		return "ERR the name is longer than 1 KiB"
	}
	if strings.ContainsFunc(name, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return "ERR Client names cannot contain spaces, newlines or special characters."
	}
	s.name = strings.Clone(name)
	return ""
}

func errSubcommand(args []string, known string) refusal {
	return refusal(fmt.Sprintf("ERR unknown subcommand '%s'. The ringdht gateway has %s %s.", clip(args[1]), strings.ToUpper(args[0]), known))
}

const errNoTracking refusal = "ERR the ringdht gateway has no client-side caching; turn it off in the client: " +
	"DisableCache: true in rueidis and valkey-go, no cache_config in redis-py, no clientSideCache in node-redis"

// checkClient refuses what Redis refuses before it queues a CLIENT command.
func checkClient(args []string) refusal {
	sub := strings.ToLower(clip(args[1]))
	switch arity, known := map[string]int{"id": 2, "getname": 2, "setname": 3, "setinfo": 4, "info": 2}[sub]; {
	case sub == "tracking" || sub == "caching":
		return errNoTracking
	case !known:
		return errSubcommand(args, "ID, GETNAME, SETNAME, SETINFO and INFO")
	case len(args) != arity:
		return errArity("client|" + sub)
	}
	return ""
}

func (s *session) client(args []string, out *writer) {
	switch strings.ToLower(args[1]) {
	case "id":
		out.int(s.id)
	case "getname":
		out.maybe(s.name, s.name != "")
	case "setname":
		out.okUnless(s.setName(args[2]))
	case "setinfo": // the name and version of a library, for a list that a gateway does not keep
		out.ok()
	default:
		out.page(fmt.Sprintf("id=%d addr=%s laddr=%s name=%s db=%d user=default\n", s.id, s.socket.RemoteAddr(), s.socket.LocalAddr(), s.name, s.db.number))
	}
}

func config(s *session, args []string, out *writer) {
	switch {
	case !is(args[1], "get"):
		out.refuse(errSubcommand(args, "GET"))
		return
	case len(args) < 3:
		out.refuse(errArity("config|get"))
		return
	}
	// The gateway itself saves nothing, and the peers' settings are not Redis's.
	settings := []field{
		{Name: "save"}, {Name: "appendonly", Value: "no"}, {Name: "timeout", Value: "0"}, {Name: "maxmemory-policy", Value: s.db.evictionPolicy()},
		{Name: "databases", Value: strconv.Itoa(Databases)}, {Name: "maxclients", Value: strconv.FormatInt(s.g.maxConnections, 10)},
		{Name: "proto-max-bulk-len", Value: strconv.Itoa(maxCommandBytes)},
	}
	settings = slices.DeleteFunc(settings, func(f field) bool {
		return !slices.ContainsFunc(args[2:], func(pattern string) bool { return matches(strings.ToLower(pattern), f.Name) })
	})
	out.pairs(len(settings))
	for _, f := range settings {
		out.bulk(f.Name)
		out.bulk(f.Value)
	}
}

func describeCommands(_ *session, args []string, out *writer) {
	names := slices.Sorted(maps.Keys(commands))
	switch {
	case len(args) == 1 || is(args[1], "info"):
		if len(args) > 2 {
			names = args[2:]
		}
		out.array(len(names))
		for _, name := range names {
			commands[strings.ToLower(clip(name))].describe(out)
		}
	case is(args[1], "count"):
		out.count(len(names))
	case is(args[1], "list") && len(args) == 2:
		out.bulks(names)
	default: // without DOCS, redis-cli falls back on the help that it has built in
		out.refuse(errSubcommand(args, "COUNT, INFO and LIST"))
	}
}

func (c *command) describe(out *writer) {
	if c == nil {
		out.null()
		return
	}
	out.array(10)
	out.bulk(c.name)
	out.count(c.arity)
	switch {
	case c.flags&writes != 0:
		out.set(1)
		out.status("write")
	case c.flags&mayWrite == 0 && c.local == nil && c.keys != keySpec{}:
		out.set(1)
		out.status("readonly")
	default:
		out.set(0)
	}
	out.count(c.keys.first)
	out.count(c.keys.last)
	out.count(c.keys.step)
	for range 4 { // categories, tips, key specifications and subcommands
		out.set(0)
	}
}
