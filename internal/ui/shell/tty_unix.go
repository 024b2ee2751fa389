//go:build linux || darwin

package shell

import (
	"os"
	"os/signal"

	"golang.org/x/sys/unix"
)

// keepNewlines undoes raw mode for output, so that what other programs write to
// the terminal, such as a jq after a pipe, still starts at the left edge.
func keepNewlines(fd int) {
	if modes, err := unix.IoctlGetTermios(fd, getModes); err == nil {
		modes.Oflag |= unix.OPOST
		_ = unix.IoctlSetTermios(fd, setModes, modes) // the editor itself works without it
	}
}

// inBackground reports whether a shell started the process with "&".
func inBackground(tty *os.File) bool {
	foreground, err := unix.IoctlGetInt(int(tty.Fd()), unix.TIOCGPGRP)
	return err == nil && foreground != unix.Getpgrp()
}

// surviveBackground makes a read in the background fail, instead of stopping the peer.
func surviveBackground() { signal.Ignore(unix.SIGTTIN, unix.SIGTTOU) }

func onResize(resize func()) {
	resized := make(chan os.Signal, 1)
	signal.Notify(resized, unix.SIGWINCH)
	go func() {
		for range resized {
			resize()
		}
	}()
}
