package main

import (
	"embed"
	"os"
)

//go:embed completion
var completions embed.FS

type completionCmd struct {
	Shell string `arg:"" enum:"bash,zsh,fish" help:"bash, zsh or fish."`
}

// Help is the longer text of dhtctl completion --help.
func (c *completionCmd) Help() string {
	return `The script completes the commands, flags and choices of dhtctl, dhtpeer and dhtserver.

Example:

    eval "$(dhtctl completion bash)"    # in ~/.bashrc; the same for zsh, after compinit
    dhtctl completion fish | source     # in ~/.config/fish/config.fish`
}

func (c *completionCmd) Run(*app) error {
	script, err := completions.ReadFile("completion/" + c.Shell)
	if err == nil {
		_, err = os.Stdout.Write(script)
	}
	return err
}
