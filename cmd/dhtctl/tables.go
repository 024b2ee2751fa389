package main

import (
	"os"

	"golang.org/x/term"

	"github.com/ringdht/ringdht/internal/ui/command"
	"github.com/ringdht/ringdht/pkg/protocol"
)

type tableCommands struct {
	Tables      plain[command.Tables]      `cmd:"" group:"Tables" help:"List the tables."`
	CreateTable plain[command.CreateTable] `cmd:"" group:"Tables" help:"Make an empty table."`
	AlterTable  plain[command.AlterTable]  `cmd:"" group:"Tables" help:"Add a column to a table, or make it a cache, while it serves."`
	Load        loadCmd                    `cmd:"" group:"Tables" help:"Add a file's records to a table, or make or replace the table."`
	Export      exportCmd                  `cmd:"" group:"Tables" help:"Write a table as CSV or JSON Lines."`
	DropTable   plain[command.DropTable]   `cmd:"" group:"Tables" help:"Remove a table with all its records."`

	Dump    dumpCmd    `cmd:"" group:"Backups" help:"Write every table and file to one file."`
	Restore restoreCmd `cmd:"" group:"Backups" help:"Read a dump into the DHT."`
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

type dumpCmd struct{ command.Dump }

func (c *dumpCmd) Run(a *app) error {
	if a.Table != protocol.MainTable {
		return protocol.Failf(protocol.BadRequest, "a dump holds every table, so it takes no --table; for one table, use export")
	}
	if command.IsStdout(c.File) && term.IsTerminal(int(os.Stdout.Fd())) {
		return protocol.Failf(protocol.BadRequest, "a dump is not text; name a file, or redirect stdout")
	}
	a.yieldStdout(c.File)
	return a.do(c, direct)
}

type restoreCmd struct{ command.Restore }

func (c *restoreCmd) Run(a *app) error {
	if c.CheckOnly {
		return a.print(c.Do(a.ctx, a.env()))
	}
	return a.do(c, direct)
}
