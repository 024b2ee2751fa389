package main

import (
	"os"

	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/pkg/client"
)

// route is the way that a request takes to the key's owner.
type route string

const (
	overlay route = "overlay"
	direct  route = "direct"
)

// routed is the flag of the commands that may take either route.
type routed struct {
	Route route `enum:"overlay,direct" default:"overlay" placeholder:"overlay|direct" help:"Go along the overlay from a random member, or straight to the owner (default: overlay)."`
}

func (a *app) env() command.Env {
	return command.Env{Table: a.Table, Stdin: os.Stdin, Stdout: os.Stdout, Notef: a.console.Notef, Bars: a.console.Bars()}
}

// connected runs work with a client on a route.
func (a *app) connected(r route, work func(command.Env) error) (err error) {
	var options []client.Option
	if r == overlay {
		options = append(options, client.WithOverlayRoute())
	}
	env := a.env()
	if env.Client, err = a.dial(options...); err != nil {
		return err
	}
	defer func() { _ = env.Client.Close() }() // the work is done, and its result printed
	return work(env)
}

func (a *app) do(t command.Task, r route) error {
	return a.connected(r, func(env command.Env) error { return a.print(t.Do(a.ctx, env)) })
}

// yieldStdout moves the result to stderr if data goes to stdout.
func (a *app) yieldStdout(output string) {
	if command.IsStdout(output) {
		a.out.Out = os.Stderr
	}
}

// plain is a command that is a task on the direct route, and nothing more.
type plain[T command.Task] struct {
	Task T `embed:""`
}

func (c *plain[T]) Run(a *app) error { return a.do(c.Task, direct) }
