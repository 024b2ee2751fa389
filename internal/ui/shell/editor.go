package shell

import (
	"bytes"
	"errors"
	"io"
	"os"
	"sync"
	"time"
	"unicode/utf8"

	"golang.org/x/term"

	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	prompt = "> "
	ctrlC  = 3
	// editorRunes is the length at which x/term silently stops taking keys.
	editorRunes = 4096
	// typeAhead is how many reads of the keyboard wait for a running command.
	typeAhead = 4096
)

var errHungUp = errors.New("the terminal is gone")

// editor is the prompt. What is written to it appears above the line being typed.
type editor struct {
	terminal *term.Terminal
	screen   *os.File
	// restore puts the terminal back as it was. It never blocks on the screen.
	restore func()

	mu sync.Mutex
	// dismissed is set once the prompt is gone for good.
	dismissed bool
}

// openEditor takes over the terminal, or returns nil if there is none to echo on.
// The terminal stays raw while commands run, so Ctrl-C is turned into a signal here.
func openEditor(signals chan<- os.Signal) *editor {
	e := &editor{screen: os.Stderr}
	if !cli.IsTerminal(e.screen) {
		if e.screen = os.Stdout; !cli.IsTerminal(e.screen) {
			return nil
		}
	}
	fd := int(os.Stdin.Fd())
	state, err := term.MakeRaw(fd)
	if err != nil {
		return nil
	}
	keepNewlines(fd)
	surviveBackground()
	e.restore = func() {
		if !inBackground(os.Stdin) {
			_ = term.Restore(fd, state) // it fails only if the terminal is gone
		}
	}
	keys := &keyboard{reads: make(chan []byte, typeAhead)}
	go keys.listen(signals)
	e.terminal = term.NewTerminal(struct {
		io.Reader
		io.Writer
	}{keys, echo{e}}, prompt)
	e.terminal.AutoCompleteCallback = e.onKey
	onResize(e.resize)
	return e
}

func (e *editor) resize() {
	if width, height, err := term.GetSize(int(e.screen.Fd())); err == nil && width > 0 {
		_ = e.terminal.SetSize(width, height) // the next key draws the line again
	}
}

func (e *editor) readLine() (string, error) {
	e.resize()
	line, err := e.terminal.ReadLine()
	if utf8.RuneCountInString(line) >= editorRunes {
		return line, protocol.Failf(protocol.TooLarge, "a typed line has fewer than %d characters; pipe it in, or use dhtctl", editorRunes)
	}
	return line, err
}

func (e *editor) Write(p []byte) (int, error) {
	e.mu.Lock()
	dismissed := e.dismissed
	e.mu.Unlock()
	if dismissed {
		return e.screen.Write(p)
	}
	return e.terminal.Write(p)
}

// echo is the screen as the line editor sees it, until that is dismissed.
type echo struct{ *editor }

func (e echo) Write(p []byte) (int, error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.dismissed {
		return len(p), nil
	}
	return e.screen.Write(p)
}

// dismiss wipes the prompt with what was typed after it.
func (e *editor) dismiss() {
	e.mu.Lock()
	defer e.mu.Unlock()
	if !e.dismissed {
		e.dismissed = true
		_, _ = io.WriteString(e.screen, "\r\x1b[K") // the process is ending
	}
}

func (e *editor) close() {
	e.dismiss()
	e.restore()
}

// keyboard is stdin without its Ctrl-Cs.
type keyboard struct {
	reads chan []byte
	rest  []byte
}

func (k *keyboard) listen(signals chan<- os.Signal) {
	defer close(k.reads)
	buf := make([]byte, 1024)
	for {
		n, err := os.Stdin.Read(buf)
		if err != nil && inBackground(os.Stdin) {
			awaitForeground()
			continue
		}
		if err != nil {
			return
		}
		presses := bytes.Count(buf[:n], []byte{ctrlC})
		for range presses {
			signals <- os.Interrupt
		}
		if presses == 0 {
			k.reads <- bytes.Clone(buf[:n])
		}
	}
}

// awaitForeground waits until a peer that was stopped and continued gets its
// terminal back, and makes that raw again.
func awaitForeground() {
	for inBackground(os.Stdin) {
		time.Sleep(200 * time.Millisecond) // no signal announces it
	}
	if _, err := term.MakeRaw(int(os.Stdin.Fd())); err == nil {
		keepNewlines(int(os.Stdin.Fd()))
	}
}

func (k *keyboard) Read(p []byte) (int, error) {
	for len(k.rest) == 0 {
		var open bool
		if k.rest, open = <-k.reads; !open {
			return 0, errHungUp
		}
	}
	n := copy(p, k.rest)
	k.rest = k.rest[n:]
	return n, nil
}
