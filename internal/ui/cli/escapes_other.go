//go:build !windows

package cli

// enableEscapeCodes has nothing to do, for these terminals always understand them.
func enableEscapeCodes() (restore func()) { return func() {} }
