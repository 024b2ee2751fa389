package cli_test

import (
	"fmt"
	"io"
	"os"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sys/unix"
)

// terminal is a dhtpeer on a pseudo-terminal.
type terminal struct {
	t         *testing.T
	keys, tty *os.File
	shown     screen
	seen      int
	exit      chan error
}

func (s site) terminal(flags ...string) *terminal {
	t := s.t
	keys, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, err)
	require.NoError(t, unix.IoctlSetPointerInt(int(keys.Fd()), unix.TIOCSPTLCK, 0))
	number, err := unix.IoctlGetUint32(int(keys.Fd()), unix.TIOCGPTN)
	require.NoError(t, err)
	tty, err := os.OpenFile(fmt.Sprint("/dev/pts/", number), os.O_RDWR|unix.O_NOCTTY, 0)
	require.NoError(t, err)

	cmd := command("dhtpeer", append([]string{"127.0.0.1", s.port}, flags...)...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = tty, tty, tty, &syscall.SysProcAttr{Setsid: true, Setctty: true}
	require.NoError(t, cmd.Start())
	t.Cleanup(func() { _, _, _ = cmd.Process.Kill(), tty.Close(), keys.Close() })
	term := &terminal{t: t, keys: keys, tty: tty, exit: make(chan error, 1)}
	go func() { term.exit <- cmd.Wait() }()
	go func() { _, _ = io.Copy(&term.shown, keys) }()
	return term
}

// expect presses keys, and waits for each text in turn.
func (term *terminal) expect(keys string, texts ...string) {
	_, err := term.keys.WriteString(keys)
	require.NoError(term.t, err)
	for _, text := range texts {
		appeared := func() bool { return strings.Contains(term.shown.String()[term.seen:], text) }
		require.Eventually(term.t, appeared, patience, time.Millisecond, "no %q in %s", text, &term.shown)
		term.seen += strings.Index(term.shown.String()[term.seen:], text) + len(text)
	}
}

func (term *terminal) exitsRestored() {
	select {
	case err := <-term.exit:
		require.NoError(term.t, err)
	case <-time.After(patience):
		require.Fail(term.t, "it did not exit")
	}
	modes, err := unix.IoctlGetTermios(int(term.tty.Fd()), unix.TCGETS)
	require.NoError(term.t, err)
	assert.NotZero(term.t, modes.Lflag&unix.ECHO)
}

func TestTypingAtATerminal(t *testing.T) {
	s := newSite(t)
	bob, alice := s.peer("bob", nil), s.terminal("--register", "1,127.0.0.1,1")
	alice.expect("", "FAILURE register", "> ")
	alice.expect("reg\talice 127.0.0.1 "+freePort()+"\r", "SUCCESS register", "> ")
	alice.expect("stat", "stat")
	s.succeeds(bob, "setup-dht 2")
	alice.expect("", "recv set-id", "> stat")
	alice.expect("us\r", "SUCCESS status: alice is InDHT", "> ")
	alice.expect("\x1b[A\r", "SUCCESS status", "> ")
	alice.expect("\x04", "SUCCESS quit: alice has left")
	alice.exitsRestored()
}

func TestCtrlCAtATerminalWhileACommandRuns(t *testing.T) {
	alice := newSite(t).terminal("--drop", "1")
	alice.expect("", "> ")
	alice.expect("register alice 127.0.0.1 "+freePort()+"\r", "send register")
	alice.expect("\x03", "FAILURE register: TIMEOUT", "SUCCESS quit")
	alice.exitsRestored()
}
