package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"
)

// Interruptible returns a context that ends at the first Ctrl-C or SIGTERM. A
// second one ends the process at once.
func Interruptible() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := Signals()
	go func() {
		<-signals
		cancel()
		<-signals
		os.Exit(ExitInterrupted)
	}()
	return ctx
}

// Signals delivers Ctrl-C and SIGTERM, which then no longer end the process.
func Signals() chan os.Signal {
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	return signals
}
