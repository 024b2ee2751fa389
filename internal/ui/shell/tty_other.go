//go:build !linux && !darwin

package shell

import "os"

func keepNewlines(int) {}

func inBackground(*os.File) bool { return false }

func surviveBackground() {}

func onResize(func()) {}
