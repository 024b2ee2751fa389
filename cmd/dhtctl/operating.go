package main

import (
	"bufio"
	"fmt"
	"os"
	"strings"

	"golang.org/x/term"

	"github.com/ringdht/ringdht/internal/ui/command"
)

type operatingCommands struct {
	serverCommands

	Status     plain[command.Status]     `cmd:"" group:"Operating" help:"Show who is there, and any problem."`
	Ls         plain[command.List]       `cmd:"" group:"Operating" help:"List the records that one member owns."`
	Evict      plain[command.Evict]      `cmd:"" group:"Operating" help:"Ask a member to leave in order."`
	Wait       plain[command.Wait]       `cmd:"" group:"Operating" help:"Return once nothing is moving, and every record has all of its copies."`
	Rebalance  plain[command.Rebalance]  `cmd:"" group:"Operating" help:"Level the members' shares, while the DHT serves."`
	SetBackups plain[command.SetBackups] `cmd:"" group:"Operating" help:"Change the number of backups, while the DHT serves."`
	AcceptLoss acceptLossCmd             `cmd:"" group:"Operating" help:"Give up the records whose holders all died."`
	Recover    plain[command.Recover]    `cmd:"" group:"Operating" help:"Bring back given-up records that returning peers keep aside."`
	Discard    plain[command.Discard]    `cmd:"" group:"Operating" help:"Erase the records that a peer keeps aside, or holds of another DHT."`
	NewSecret  newSecretCmd              `cmd:"" group:"Operating" help:"Write a new shared secret."`
}

type newSecretCmd struct{ command.NewSecret }

func (c *newSecretCmd) Run(a *app) error { return a.print(c.Do(a.ctx, a.env())) }

type acceptLossCmd struct{ command.AcceptLoss }

func (c *acceptLossCmd) Run(a *app) error {
	if term.IsTerminal(int(os.Stdin.Fd())) {
		c.Confirm = a.confirm
	}
	return a.do(c, direct)
}

// confirm asks on the terminal. Anything but yes is no, and so is Ctrl-C.
func (a *app) confirm(question string) bool {
	a.console.Flush()
	_, _ = fmt.Fprintf(os.Stderr, "%s [y/N] ", question)
	typed := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n')
		typed <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-typed:
		return answer == "y" || answer == "yes"
	case <-a.ctx.Done():
		return false
	}
}
