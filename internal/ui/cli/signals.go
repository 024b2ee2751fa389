package cli

import (
	"context"
	"os"
	"os/signal"
	"syscall"
	"time"
)

// Interruptible returns a context that ends at the first Ctrl-C or SIGTERM. A
// second one ends the process at once.
func Interruptible() context.Context {
	ctx, cancel := context.WithCancel(context.Background())
	signals := Signals()
	go func() {
		<-signals
		cancel()
		AwaitSecond(signals)
		os.Exit(ExitInterrupted)
	}()
	return ctx
}

// AwaitSecond returns at a second Ctrl-C or SIGTERM. It passes over hang-ups, and
// a SIGTERM that comes at once: timeout(1) and its like send each signal twice.
func AwaitSecond(signals <-chan os.Signal) {
	const echo = 100 * time.Millisecond
	first := time.Now()
	for got := range signals {
		if got == os.Interrupt || got == syscall.SIGTERM && time.Since(first) > echo {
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
