package demo

import (
	"net/netip"
	"path"
	"path/filepath"
	"strings"
	"unicode"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Host is a machine that runs part of the tour.
type Host struct {
	// Addr is where the other hosts reach it.
	Addr netip.Addr
	// Prefix runs a command there, as `ssh user@host` does. It is empty for this machine.
	Prefix []string
}

// ParseHost reads "ADDRESS=PREFIX", or "ADDRESS" for this machine. Quotes in the
// prefix keep words together, as in a shell; nothing in it is expanded.
func ParseHost(typed string) (Host, error) {
	address, prefix, _ := strings.Cut(typed, "=")
	addr, err := netip.ParseAddr(strings.TrimSpace(address))
	if err != nil || addr.IsUnspecified() {
		return Host{}, protocol.Failf(protocol.BadRequest, "--host %q does not start with the host's IP address; write it as 'IP=ssh user@host'", typed)
	}
	words, closed := splitWords(prefix)
	if !closed {
		return Host{}, protocol.Failf(protocol.BadRequest, "--host %q has an open quote; close it", typed)
	}
	return Host{Addr: addr.Unmap(), Prefix: words}, nil
}

// splitWords leaves backslashes alone, because Windows paths are full of them.
func splitWords(line string) (words []string, closed bool) {
	var word strings.Builder
	var open rune
	begun := false
	for _, r := range line + " " {
		switch {
		case open != 0 && r == open:
			open = 0
		case open == 0 && (r == '\'' || r == '"'):
			open, begun = r, true
		case open != 0 || !unicode.IsSpace(r):
			word.WriteRune(r)
			begun = true
		case begun:
			words, begun = append(words, word.String()), false
			word.Reset()
		}
	}
	return words, open == 0
}

// launch returns the command that leads to a keeper on the host, and what to write
// to its stdin first.
//
// Some prefixes hand their arguments to a shell (ssh) and some do not (ip netns
// exec), so no quoting of arguments suits both. The only argument is therefore
// "sh", and the paths travel on stdin, where exactly one shell reads them.
func (h Host) launch(cfg Config) (argv []string, script string) {
	if len(h.Prefix) == 0 {
		return []string{cfg.Dhtctl, "demo", KeeperFlag}, ""
	}
	argv = append(append(argv, h.Prefix...), "sh")
	keeper := " demo " + KeeperFlag
	// A secret file named by the host's environment is none of the tour's business.
	script = "unset " + secretVariable + "; "
	if cfg.RemoteDir != "" {
		return argv, script + "exec " + text.ShellWord(path.Join(cfg.RemoteDir, "dhtctl")) + keeper + "\n"
	}
	same := text.ShellWord(filepath.ToSlash(cfg.Dhtctl))
	return argv, script + "if [ -x " + same + " ]; then exec " + same + keeper + "; fi; " +
		`PATH="$PATH:$HOME/go/bin:$HOME/.local/bin"; exec dhtctl` + keeper + "\n"
}
