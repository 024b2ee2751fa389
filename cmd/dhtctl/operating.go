package main

import "github.com/ringdht/ringdht/internal/ui/command"

type operatingCommands struct {
	Status     plain[command.Status]     `cmd:"" group:"Operating" help:"Show who is there, and any problem."`
	Ls         plain[command.List]       `cmd:"" group:"Operating" help:"List the records that one member owns."`
	Evict      plain[command.Evict]      `cmd:"" group:"Operating" help:"Ask a member to leave in order."`
	AcceptLoss plain[command.AcceptLoss] `cmd:"" group:"Operating" help:"Give up the records whose holders all died."`
	NewSecret  newSecretCmd              `cmd:"" group:"Operating" help:"Write a new shared secret."`
}

type newSecretCmd struct{ command.NewSecret }

func (c *newSecretCmd) Run(a *app) error { return a.print(c.Do(a.ctx, a.env())) }
