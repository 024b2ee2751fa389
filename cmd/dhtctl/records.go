package main

import (
	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/internal/ui/command"
)

type recordCommands struct {
	Get     getCmd              `cmd:"" aliases:"query" group:"Records" help:"Show the records with these keys."`
	Put     putCmd              `cmd:"" group:"Records" help:"Make or replace a record."`
	Delete  deleteCmd           `cmd:"" group:"Records" help:"Remove a record."`
	Expire  expireCmd           `cmd:"" group:"Records" help:"Set or lift a record's time to live."`
	Incr    incrCmd             `cmd:"" group:"Records" help:"Add to a whole number, and print the sum."`
	Watch   watchCmd            `cmd:"" group:"Records" help:"Show a record, and again whenever it changes or goes."`
	Find    plain[command.Find] `cmd:"" group:"Records" help:"List the keys of the records that have a text, a cell or a prefix."`
	Gateway gatewayCmd          `cmd:"" group:"Records" help:"Serve the records to Redis clients, until Ctrl-C."`
}

type getCmd struct {
	command.Get
	routed
}

// Run ends with the gravest failure among the keys.
func (c *getCmd) Run(a *app) error {
	return a.connected(c.Route, func(env command.Env) (gravest error) {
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
	command.Put
	routed
}

func (c *putCmd) Run(a *app) error { return a.do(c, c.Route) }

type deleteCmd struct {
	command.Delete
	routed
}

func (c *deleteCmd) Run(a *app) error { return a.do(c, c.Route) }

type expireCmd struct {
	command.Expire
	routed
}

func (c *expireCmd) Run(a *app) error { return a.do(c, c.Route) }

type incrCmd struct {
	command.Incr
	routed
}

func (c *incrCmd) Run(a *app) error { return a.do(c, c.Route) }
