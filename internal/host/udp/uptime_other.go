//go:build !linux && !darwin

package udp

import "time"

// uptime is not known here, so Go's monotonic clock stands as it is.
func uptime() (time.Duration, bool) { return 0, false }
