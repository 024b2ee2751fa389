package main

import (
	"os"

	"github.com/ringdht/ringdht/internal/cli"
	"github.com/ringdht/ringdht/internal/task"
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

func (a *app) env() task.Env {
	return task.Env{Table: a.Table, Stdin: os.Stdin, Stdout: os.Stdout, Notef: a.console.Notef, Bars: a.console.Bars()}
}

// connected runs work with a client on a route.
func (a *app) connected(r route, work func(task.Env) error) (err error) {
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

func (a *app) do(t task.Task, r route) error {
	return a.connected(r, func(env task.Env) error { return a.print(t.Do(a.ctx, env)) })
}

// yieldStdout moves the result to stderr if data goes to stdout.
func (a *app) yieldStdout(output string) {
	if task.IsStdout(output) {
		a.out.Out = os.Stderr
	}
}

type getCmd struct {
	task.Get
	routed
}

// Run ends with the gravest failure among the keys.
func (c *getCmd) Run(a *app) error {
	return a.connected(c.Route, func(env task.Env) (gravest error) {
		for result := range c.Results(a.ctx, env) {
			if err := a.out.Print(a.command, result); err != nil {
				return err
			}
			if cli.ExitStatus(result.Err) > cli.ExitStatus(gravest) {
				gravest = reported{result.Err}
			}
		}
		return gravest
	})
}

type putCmd struct {
	task.Put
	routed
}

func (c *putCmd) Run(a *app) error { return a.do(c, c.Route) }

type deleteCmd struct {
	task.Delete
	routed
}

func (c *deleteCmd) Run(a *app) error { return a.do(c, c.Route) }

type requestCmd struct {
	task.Request
	routed
}

func (c *requestCmd) Run(a *app) error {
	a.yieldStdout(c.Output)
	return a.do(c, c.Route)
}

type loadCmd struct{ task.Load }

func (c *loadCmd) Run(a *app) error {
	if !c.CheckOnly {
		return a.do(c, direct)
	}
	a.yieldStdout("-")
	return a.print(c.Do(a.ctx, a.env()))
}

type exportCmd struct{ task.Export }

func (c *exportCmd) Run(a *app) error {
	a.yieldStdout(c.Output)
	return a.do(c, direct)
}

type newSecretCmd struct{ task.NewSecret }

func (c *newSecretCmd) Run(a *app) error { return a.print(c.Do(a.ctx, a.env())) }

// plain is a command that is a task on the direct route, and nothing more.
type plain[T task.Task] struct {
	Task T `embed:""`
}

func (c *plain[T]) Run(a *app) error { return a.do(c.Task, direct) }
