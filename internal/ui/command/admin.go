package command

import (
	"context"

	"github.com/ringdht/ringdht/internal/host/secret"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Status lists everyone who is registered.
type Status struct{}

// Do implements Task.
func (Status) Do(ctx context.Context, env Env) report.Result {
	status, err := env.Client.Status(ctx)
	return unless(err, report.Peers(status))
}

// Tables lists the tables.
type Tables struct{}

// Do implements Task.
func (Tables) Do(ctx context.Context, env Env) report.Result {
	tables, err := env.Client.Tables(ctx)
	r := report.Tables(tables)
	r.Err = err
	return r
}

// DropTable removes a table.
type DropTable struct {
	Name string `arg:"" help:"The table."`
}

// Do implements Task.
func (d DropTable) Do(ctx context.Context, env Env) report.Result {
	return unless(env.Client.Table(d.Name).Drop(ctx), report.Done("table %q is dropped", d.Name).With("table", d.Name))
}

// Evict asks a member to leave.
type Evict struct {
	Peer ring.Name `arg:"" help:"The member's name."`
}

// Do implements Task.
func (e Evict) Do(ctx context.Context, env Env) report.Result {
	return unless(env.Client.Evict(ctx, e.Peer), report.Done("%s has left the DHT, and is Free", e.Peer).With("name", e.Peer))
}

// NewSecret writes a new secret. It needs no client.
type NewSecret struct {
	File string `arg:"" help:"The file to make; it must not exist."`
}

// Do implements Task.
func (n NewSecret) Do(context.Context, Env) report.Result {
	if err := secret.Create(n.File); err != nil {
		return report.Refused("%s", protocol.AsFailure(err, protocol.BadRequest).Message)
	}
	return report.Done("wrote %s; to protect a DHT, give it to every server, peer and client with --secret-file", n.File).With("file", n.File)
}
