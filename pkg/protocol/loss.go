package protocol

import (
	"fmt"
	"strings"

	"github.com/ringdht/ringdht/pkg/ring"
)

// DescribeLoss says what is missing and what can be done about it.
func DescribeLoss(loss ring.Loss) string {
	names := make([]string, len(loss.Holders))
	for i, m := range loss.Holders {
		names[i] = string(m.Name)
	}
	return fmt.Sprintf("the records of %s (%s, %.0f%% of all keys) are missing, because every holder died: %s. "+
		"They come back if one of those returns with its data. To go on without them, run dhtctl accept-loss, "+
		"and then load them again with dhtctl load FILE",
		names[0], loss.Span, 100*loss.Span.Share(), strings.Join(names, ", "))
}
