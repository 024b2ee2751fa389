//go:build linux || darwin

package udp

import (
	"time"

	"golang.org/x/sys/unix"
)

func uptime() (time.Duration, bool) {
	var t unix.Timespec
	err := unix.ClockGettime(sleeplessClock, &t)
	return time.Duration(t.Nano()), err == nil
}
