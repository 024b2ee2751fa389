package conn

import (
	"context"
	"log/slog"

	"github.com/ringdht/ringdht/internal/trace"
)

// LogNotes returns the trace settings that send a node's notes to a logger, at level Debug.
// Tracing costs time, so it is off unless the logger wants that level now.
func LogNotes(logger *slog.Logger) (trace.Sink, trace.Level) {
	if logger == nil || !logger.Enabled(context.Background(), slog.LevelDebug) {
		return nil, trace.Off
	}
	return func(e trace.Event) {
		if e.Dir == trace.Note {
			logger.Debug(e.Text, "node", e.Node)
		}
	}, trace.Text
}
