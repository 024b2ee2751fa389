package resp

import (
	"crypto/sha1"
	"encoding/hex"
	"strings"
	"sync"

	"github.com/ringdht/ringdht/internal/ui/resp/sandbox"
)

const (
	// maxScriptsBytes bounds the source of the scripts that a gateway remembers, each
	// counted with scriptOverhead. Compiled, they take about ten times that.
	maxScriptsBytes, scriptOverhead = 4 << 20, 256

	errNoScript refusal = "NOSCRIPT No matching script. Please use EVAL."
)

func scriptCommands() []command {
	keys := keySpec{countAt: 2}
	return []command{
		{name: "eval", arity: -3, flags: notInScripts | mayWrite | hasSource, keys: keys, across: evaluator((*scripts).load, false)},
		{name: "evalsha", arity: -3, flags: notInScripts | mayWrite, keys: keys, across: evaluator((*scripts).find, false)},
		{name: "eval_ro", arity: -3, flags: notInScripts | hasSource, keys: keys, across: evaluator((*scripts).load, true)},
		{name: "evalsha_ro", arity: -3, flags: notInScripts, keys: keys, across: evaluator((*scripts).find, true)},
		{name: "script", arity: -2, check: checkScript, local: (*session).script},
	}
}

// script is compiled Lua.
type script struct {
	*sandbox.Script
	sha  string
	size int
	// hasFlags is set if it starts with #!lua, and readOnly if that says no-writes.
	hasFlags, readOnly bool
}

// scripts are those that a gateway has been sent. As in Redis they may be forgotten,
// and clients then send them again.
type scripts struct {
	mu    sync.RWMutex
	bySHA map[string]*script
	bytes int
	// compiling bounds the memory of the compiler.
	compiling sync.Mutex
}

func sha1Hex(text string) string {
	sum := sha1.Sum([]byte(text))
	return hex.EncodeToString(sum[:])
}

func (s *scripts) find(sha string) (*script, refusal) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	if found := s.bySHA[strings.ToLower(sha[:min(len(sha), 2*sha1.Size+1)])]; found != nil {
		return found, ""
	}
	return nil, errNoScript
}

func (s *scripts) load(source string) (*script, refusal) {
	sha := sha1Hex(source)
	if known, _ := s.find(sha); known != nil {
		return known, ""
	}
	loaded := &script{sha: sha, size: len(source) + scriptOverhead}
	body, refused := loaded.parseFlags(source)
	if refused != "" {
		return nil, refused
	}
	var err error
	s.compiling.Lock()
	defer s.compiling.Unlock()
	if loaded.Script, err = sandbox.Compile(body); err != nil {
		return nil, refusal("ERR Error compiling script (new function): " + err.Error())
	}
	s.keep(loaded)
	return loaded, ""
}

func (s *scripts) keep(loaded *script) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for sha, old := range s.bySHA { // in random order
		if s.bytes+loaded.size <= maxScriptsBytes {
			break
		}
		delete(s.bySHA, sha)
		s.bytes -= old.size
	}
	if s.bySHA == nil {
		s.bySHA = map[string]*script{}
	}
	if s.bySHA[loaded.sha] == nil {
		s.bySHA[loaded.sha], s.bytes = loaded, s.bytes+loaded.size
	}
}

func (s *scripts) flush() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.bySHA, s.bytes = nil, 0
}

func (s *scripts) count() int {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return len(s.bySHA)
}

// parseFlags reads a first line such as "#!lua flags=no-writes", and returns the rest.
func (s *script) parseFlags(source string) (body string, _ refusal) {
	s.hasFlags = strings.HasPrefix(source, "#!")
	if !s.hasFlags {
		return source, ""
	}
	line, _, found := strings.Cut(source, "\n")
	words := strings.Fields(clip(line))
	switch {
	case !found:
		return "", "ERR Invalid script shebang"
	case words[0] != "#!lua":
		return "", refusal("ERR Unexpected engine in script shebang: " + words[0])
	}
	for _, word := range words[1:] {
		list, ok := strings.CutPrefix(word, "flags=")
		if !ok {
			return "", refusal("ERR Unknown lua shebang option: " + word)
		}
		for flag := range strings.SplitSeq(list, ",") {
			switch flag {
			case "no-writes":
				s.readOnly = true
			case "", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys":
			default:
				return "", refusal("ERR Unexpected flag in script shebang: " + flag)
			}
		}
	}
	return source[len(line):], ""
}

func evaluator(get func(*scripts, string) (*script, refusal), readOnly bool) func(*view, []string, *writer) {
	return func(v *view, args []string, out *writer) {
		s, refused := get(&v.g.scripts, args[1])
		switch n, ok := parseInt(args[2]); {
		case refused == errNoScript && len(args[1]) != 2*sha1.Size:
			out.refuse(refused)
		case !ok:
			out.refuse(errNotInteger)
		case n > int64(len(args[3:])):
			out.refuse("ERR Number of keys can't be greater than number of args")
		case n < 0:
			out.refuse("ERR Number of keys can't be negative")
		case refused != "":
			out.refuse(refused)
		case readOnly && s.hasFlags && !s.readOnly:
			out.refuse("ERR Can not execute a script with write flag using *_ro command.")
		default:
			evaluate(v, s, readOnly || s.readOnly, args[3:3+n], args[3+n:], out)
		}
	}
}

func checkScript(args []string) refusal {
	sub := strings.ToLower(clip(args[1]))
	switch {
	case sub != "load" && sub != "exists" && sub != "flush" && sub != "kill":
		return errSubcommand(args, "LOAD, EXISTS, FLUSH and KILL")
	case sub == "load" && len(args) != 3, sub == "exists" && len(args) < 3, sub == "kill" && len(args) != 2:
		return errArity("script|" + sub)
	}
	return ""
}

func (s *session) script(args []string, out *writer) {
	switch strings.ToLower(args[1]) {
	case "load":
		if loaded, refused := s.g.scripts.load(args[2]); refused != "" {
			out.refuse(refused)
		} else {
			out.bulk(loaded.sha)
		}
	case "exists":
		out.array(len(args[2:]))
		for _, sha := range args[2:] {
			found, _ := s.g.scripts.find(sha)
			out.flag(found != nil)
		}
	case "flush":
		if !mayFlush(args[2:]) {
			out.refuse("ERR SCRIPT FLUSH only support SYNC|ASYNC option")
			return
		}
		s.g.scripts.flush()
		out.ok()
	default: // no script makes a gateway busy, and each ends by itself
		out.refuse("NOTBUSY No scripts in execution right now.")
	}
}
