package main

import "github.com/ringdht/ringdht/internal/ui/command"

type tableCommands struct {
	Tables      plain[command.Tables]      `cmd:"" group:"Tables" help:"List the tables."`
	CreateTable plain[command.CreateTable] `cmd:"" group:"Tables" help:"Make an empty table."`
	Load        loadCmd                    `cmd:"" group:"Tables" help:"Add a CSV file's records to a table, or make the table."`
	Export      exportCmd                  `cmd:"" group:"Tables" help:"Write a table as CSV."`
	DropTable   plain[command.DropTable]   `cmd:"" group:"Tables" help:"Remove a table with all its records."`
}

type loadCmd struct{ command.Load }

func (c *loadCmd) Run(a *app) error {
	if !c.CheckOnly {
		return a.do(c, direct)
	}
	a.yieldStdout("-")
	return a.print(c.Do(a.ctx, a.env()))
}

type exportCmd struct{ command.Export }

func (c *exportCmd) Run(a *app) error {
	a.yieldStdout(c.Output)
	return a.do(c, direct)
}
