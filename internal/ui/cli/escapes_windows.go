package cli

import (
	"os"

	"golang.org/x/sys/windows"
)

// enableEscapeCodes turns on virtual terminal processing. Without it, the classic
// console prints the codes with which the prompt moves the cursor.
func enableEscapeCodes() (restore func()) {
	before := map[windows.Handle]uint32{}
	for _, file := range []*os.File{os.Stdout, os.Stderr} {
		var mode uint32
		console := windows.Handle(file.Fd())
		if windows.GetConsoleMode(console, &mode) != nil || mode&windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING != 0 {
			continue
		}
		if windows.SetConsoleMode(console, mode|windows.ENABLE_PROCESSED_OUTPUT|windows.ENABLE_VIRTUAL_TERMINAL_PROCESSING) == nil {
			before[console] = mode
		}
	}
	return func() {
		for console, mode := range before {
			_ = windows.SetConsoleMode(console, mode) // it fails only if the console is gone
		}
	}
}
