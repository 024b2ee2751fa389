package command

import (
	"regexp"
	"time"

	"github.com/ringdht/ringdht/internal/ui/cli"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// wellFormedTime is what time.ParseDuration refuses only for being too long.
var wellFormedTime = regexp.MustCompile(`^\+?(?:\d+(?:\.\d*)?(?:ns|us|µs|ms|s|m|h))+$`)

// ParseTTL reads a time to live, for the commands and for HTTP alike.
func ParseTTL(text string) (time.Duration, error) {
	ttl, err := time.ParseDuration(text)
	switch {
	case err != nil && wellFormedTime.MatchString(text), ttl > protocol.MaxTTL:
		return 0, protocol.Failf(protocol.TooLarge, "a time to live may be 290 years at most, not %s", cli.Clip(text, 60))
	case err != nil:
		return 0, protocol.Failf(protocol.BadRequest, "a time to live has a unit of ms, s, m or h, as in 90s or 168h; not %q", cli.Clip(text, 60))
	case ttl <= 0:
		return 0, protocol.Failf(protocol.BadRequest, "a time to live must be positive, not %s", ttl)
	}
	return ttl, nil
}

// optionalTTL reads --ttl, which is zero if it is not given.
func optionalTTL(flag *string) (time.Duration, error) {
	if flag == nil {
		return 0, nil
	}
	return ParseTTL(*flag)
}
