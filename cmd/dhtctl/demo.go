package main

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/ringdht/ringdht/internal/tools/demo"
	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

type demoCmd struct {
	Overlay   ring.Overlay `enum:"ring,chord" default:"ring" placeholder:"ring|chord" help:"The overlay to build (default: ${default})."`
	Data      string       `placeholder:"FILE" help:"The file to store (default: the built-in country table)."`
	Key       []string     `sep:"none" placeholder:"COLUMN" help:"The file's key column; repeat it to join several by / (default: Long Name, else the first)."`
	Host      []string     `sep:"none" placeholder:"IP=PREFIX" help:"A host to use: its address, and the command that runs things there. Repeatable."`
	RemoteDir string       `placeholder:"DIR" help:"Where the three programs are on those hosts (default: where they are here, or on PATH)."`
	Keeper    bool         `hidden:"" help:"Look after one host's processes for a tour."`
}

// Help is the longer text of --help.
func (*demoCmd) Help() string {
	return `Starts a dhtserver and five dhtpeers on free ports, types at them, and checks every answer.
With --host they are spread over those hosts. Each needs ringdht and sh, and any --data and --secret-file at the same path.

Examples:

    dhtctl demo --trace text
    dhtctl demo --host '192.0.2.1=ssh me@a' --host '192.0.2.2=ssh me@b' --host '192.0.2.3=ssh me@c'`
}

func (c *demoCmd) Run(a *app) (err error) {
	dhtctl, err := os.Executable()
	if err == nil {
		dhtctl, err = filepath.EvalSymlinks(dhtctl)
	}
	if err != nil {
		return err
	}
	if c.Keeper {
		demo.Keep(a.ctx, dhtctl, os.Stdin, os.Stdout)
		return nil
	}
	cfg, err := c.config(a, dhtctl)
	if err != nil {
		return err
	}
	if c.Data != "" || len(c.Key) > 0 {
		file, err := c.read(a)
		if err != nil {
			return err
		}
		defer file.Close()
		cfg.Table = file.Table
	}
	if a.TraceFile != "" {
		file, openErr := os.OpenFile(a.TraceFile, os.O_WRONLY|os.O_APPEND, 0) // the shared flags have made it
		if openErr != nil {
			return openErr
		}
		defer func() { err = errors.Join(err, file.Close()) }()
		cfg.TraceFile = file
	}
	began := time.Now()
	checked, err := demo.Run(a.ctx, cfg)
	if errors.Is(err, demo.ErrWrongAnswer) {
		return protocol.Failf(protocol.Unavailable, "%v; run again with --trace text to see every message", err)
	}
	if err != nil {
		return err
	}
	return a.print(report.Done("all %d answers were right, in %.1f s; for a ring that stays up, try: dhtctl up 5",
		checked, time.Since(began).Seconds()).With("checked", checked))
}

// read checks the table here, so that the tour knows what the ring must answer.
func (c *demoCmd) read(a *app) (command.Checked, error) {
	if info, err := os.Stat(c.Data); c.Data == "-" || err == nil && !info.Mode().IsRegular() {
		return command.Checked{}, protocol.Failf(protocol.BadRequest, "--data must be a regular file, because the demo and its leader both read it")
	}
	flags := command.SetupFlags{Data: c.Data}
	flags.Keys = c.Key
	file, err := flags.Read(a.ctx, a.env())
	if err != nil && strings.Contains(strings.ReplaceAll(err.Error(), "--key", ""), " --") {
		failure := report.Advised(err)
		err = protocol.Failf(failure.Reason, "%s (the demo takes only --key; dhtctl up takes every option)", failure.Message)
	}
	return file, err
}

func (c *demoCmd) config(a *app, dhtctl string) (cfg demo.Config, err error) {
	cfg = demo.Config{
		Dhtctl: dhtctl, RemoteDir: c.RemoteDir, Overlay: c.Overlay, Group: a.network.Group, Drop: a.Drop,
		DataPath: c.Data, Keys: c.Key,
		Out: os.Stdout, Trace: os.Stderr, Level: a.Trace,
	}
	if a.JSON {
		cfg.Out = io.Discard
	}
	for _, typed := range c.Host {
		host, err := demo.ParseHost(typed)
		if err != nil {
			return cfg, err
		}
		cfg.Hosts = append(cfg.Hosts, host)
	}
	if c.Data != "" && len(cfg.Hosts) > 0 {
		if cfg.DataPath, err = filepath.Abs(c.Data); err != nil {
			return cfg, err
		}
	}
	if a.SecretFile != "" {
		cfg.SecretFile, err = filepath.Abs(a.SecretFile)
	}
	return cfg, err
}
