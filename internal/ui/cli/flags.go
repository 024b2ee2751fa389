package cli

import (
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"

	"github.com/ringdht/ringdht/internal/host/conn"
	"github.com/ringdht/ringdht/internal/host/secret"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Flags are the flags that all three programs take.
type Flags struct {
	Group      *int             `placeholder:"G" help:"Keep every UDP port within the range of group G, 1 to 128."`
	Trace      trace.Level      `enum:"steps,text,all,off" default:"${trace}" placeholder:"steps|text|all|off" help:"Show messages on stderr: steps sums up runs of records, text has each one, and all adds pings and acknowledgements (default: ${trace})."`
	TraceFile  string           `placeholder:"F" help:"Append the trace to F as JSON lines."`
	Drop       float64          `placeholder:"P" group:"Network and security" help:"Drop this share of outgoing datagrams, 0 to 1, to watch recovery."`
	SecretFile string           `placeholder:"F" group:"Network and security" env:"RINGDHT_SECRET_FILE" help:"The shared secret, from dhtctl new-secret."`
	Version    kong.VersionFlag `help:"Show the version."`
}

// Network checks the flags and returns them as settings, with the trace going to console.
func (f *Flags) Network(console *Console) (network conn.Network, err error) {
	if f.Group != nil {
		if *f.Group < 1 || *f.Group > protocol.MaxGroup {
			return network, protocol.Failf(protocol.BadRequest, "--group must be 1 to %d, not %d; leave it out to use any port", protocol.MaxGroup, *f.Group)
		}
		network.Group = protocol.Group(*f.Group)
	}
	if network.Drop = f.Drop; !(f.Drop >= 0 && f.Drop <= 1) {
		return network, protocol.Failf(protocol.BadRequest, "--drop is a share from 0 to 1, such as 0.2 for 20%%, not %v", f.Drop)
	}
	if f.SecretFile != "" {
		if network.Secret, err = secret.Load(f.SecretFile); err != nil {
			return network, protocol.Failf(protocol.BadRequest, "%s", protocol.AsFailure(err, protocol.BadRequest).Message)
		}
		if secret.Exposed(f.SecretFile) {
			console.Notef("warning: other users can read the secret in %s; try: chmod 600 %[1]s", f.SecretFile)
		}
	}
	network.Sink, network.Level, err = f.tracing(console)
	return network, err
}

func (f *Flags) tracing(console *Console) (trace.Sink, trace.Level, error) {
	if f.TraceFile != "" {
		opened, err := os.OpenFile(f.TraceFile, os.O_WRONLY|os.O_CREATE|os.O_APPEND, 0o600)
		if err != nil {
			return nil, f.Trace, protocol.Failf(protocol.BadRequest, "cannot write the trace: %v; give another --trace-file", err)
		}
		console.Trace.File = console.record(opened)
	}
	sink, level := console.Trace.Show(f.Trace)
	return sink, level, nil
}

// defaultTrace gives a person the trace that fits a screen, and a log every message.
func defaultTrace(level trace.Level) string {
	if level == trace.Text && IsTerminal(os.Stderr) {
		level = trace.Steps
	}
	return string(level)
}

// Size is a number of bytes, written as 4096, 64K, 512MiB or 1.5GB.
type Size int64

// UnmarshalText reads a size. KB, MB, GB and TB are powers of 1000, the other units of 1024.
func (s *Size) UnmarshalText(typed []byte) error {
	units := map[string]float64{"": 1, "b": 1}
	for i, prefix := range []string{"k", "m", "g", "t"} {
		binary := math.Pow(1024, float64(i+1))
		units[prefix], units[prefix+"i"], units[prefix+"ib"], units[prefix+"b"] = binary, binary, binary, math.Pow(1000, float64(i+1))
	}
	lower := strings.ToLower(string(typed))
	digits := strings.TrimRight(lower, "kmgtib")
	number, err := strconv.ParseFloat(strings.TrimSpace(digits), 64)
	bytes := number * units[lower[len(digits):]]
	if err != nil || !(bytes >= 1 && bytes < math.MaxInt64) {
		return fmt.Errorf("a size is a positive number with an optional unit, such as 512MiB or 2GB, not %q", typed)
	}
	*s = Size(bytes)
	return nil
}
