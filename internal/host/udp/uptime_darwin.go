package udp

import "golang.org/x/sys/unix"

// sleeplessClock is the system's clock that runs while the host sleeps.
const sleeplessClock = unix.CLOCK_MONOTONIC_RAW
