package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// Interruptible returns a context that ends at the first Ctrl-C or SIGTERM. A
// second Ctrl-C ends the process at once.
func Interruptible() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := Signals()
	go func() {
		<-signals
		cancel()
		AwaitCtrlC(signals)
		os.Exit(ExitInterrupted)
	}()
	return ctx
}

// AwaitCtrlC passes over other signals, which supervisors often send twice.
func AwaitCtrlC(signals <-chan os.Signal) {
	for got := range signals {
		if got == os.Interrupt {
			return
		}
	}
}

// Signals delivers Ctrl-C, SIGTERM and, except under nohup, the terminal's
// hang-up. They then no longer end the process.
func Signals() chan os.Signal {
	signals := make(chan os.Signal, 4)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	if !signal.Ignored(syscall.SIGHUP) {
		signal.Notify(signals, syscall.SIGHUP)
	}
	return signals
}
