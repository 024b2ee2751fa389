package main

import "github.com/ringdht/ringdht/internal/ui/command"

type fileCommands struct {
	StoreFile  plain[command.StoreFile]  `cmd:"" group:"Files" help:"Keep files in the DHT, by base name."`
	Request    requestCmd                `cmd:"" group:"Files" help:"Fetch a stored file."`
	Files      plain[command.Files]      `cmd:"" group:"Files" help:"List the stored files."`
	DeleteFile plain[command.DeleteFile] `cmd:"" group:"Files" help:"Remove a stored file."`
}

type requestCmd struct {
	command.Request
	routed
}

func (c *requestCmd) Run(a *app) error {
	a.yieldStdout(c.Output)
	return a.do(c, c.Route)
}
