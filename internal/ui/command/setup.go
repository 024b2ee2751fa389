package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ringdht/ringdht/internal/dataset"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// SetupFlags are the options of setup-dht, which dhtpeer takes as defaults.
type SetupFlags struct {
	Data    string       `placeholder:"FILE" help:"The CSV, JSON or .xlsx file to load (default: the built-in country table)."`
	Empty   bool         `help:"Load nothing: the DHT starts with no table."`
	Overlay ring.Overlay `enum:"ring,chord," default:"" placeholder:"ring|chord" help:"How keys are placed and requests routed (default: ring)."`
	Backups *int         `placeholder:"K" help:"Copies of each record beside its owner's (default: 2)."`
	FileFlags
}

// Validate is called by kong.
func (f SetupFlags) Validate() error {
	switch {
	case f.Backups != nil && (*f.Backups < 0 || *f.Backups > protocol.MaxBackups):
		return fmt.Errorf("--backups must be 0 to %d, not %d", protocol.MaxBackups, *f.Backups)
	case f.Empty && f.Data != "":
		return errors.New("--empty loads nothing, and --data a file; give one of them")
	}
	return nil
}

// Or fills in what f leaves open.
func (f SetupFlags) Or(defaults SetupFlags) SetupFlags {
	if !f.Empty && f.Data == "" {
		f.Empty, f.Data = defaults.Empty, defaults.Data
	}
	f.Overlay, f.Backups, f.Options = cmp.Or(f.Overlay, defaults.Overlay), cmp.Or(f.Backups, defaults.Backups), f.Options.Or(defaults.Options)
	return f
}

// Shape is the DHT of n peers that the flags ask for.
func (f SetupFlags) Shape(n int) protocol.Shape {
	return protocol.Shape{N: n, Overlay: cmp.Or(f.Overlay, ring.Ring), Backups: *cmp.Or(f.Backups, new(protocol.DefaultBackups))}
}

// Read checks the table to load. With --empty, the result has none.
func (f SetupFlags) Read(ctx context.Context, env Env) (file Checked, err error) {
	if f.Data != "" {
		return f.FileFlags.Read(ctx, env, f.Data, nil)
	}
	if file.Close = func() {}; !f.Empty {
		file.Table, err = f.Check(ctx, env, dataset.Builtin(), nil)
	}
	return file, err
}

// RecordsIn counts the records of what SetupFlags.Read returned.
func RecordsIn(file Checked) int {
	if file.Table == nil {
		return 0
	}
	return file.Records
}

// SetUpResult is the result of setup-dht, with what each member holds.
func SetUpResult(ctx context.Context, env Env, view *ring.View, records int) report.Result {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	counted, _ := env.Client.Status(ctx) // the DHT stands, with or without the counts
	return report.SetUp(view, records, counted.Peers)
}

// Setup is setup-dht from a guest. A Free peer leads an empty set-up, and the
// guest, who has the file, loads it.
type Setup struct {
	N int `arg:"" help:"How many of the Free peers become members."`
	SetupFlags
}

// Do implements Task.
func (s Setup) Do(ctx context.Context, env Env) report.Result {
	file, err := s.Read(ctx, env)
	if err != nil {
		return report.Failed(err)
	}
	defer file.Close()
	view, err := env.Client.SetUp(ctx, s.Shape(s.N))
	if err != nil {
		return report.Failed(err)
	}
	if file.Table != nil {
		if err := fill(ctx, env, file.Table); err != nil {
			failure := report.Advised(err)
			return report.Failed(protocol.Failf(failure.Reason, "the DHT is set up, but its table is not all there; finish with dhtctl load: %s", failure.Message))
		}
	}
	return SetUpResult(ctx, env, view, RecordsIn(file))
}

func fill(ctx context.Context, env Env, file *dataset.Table) error {
	rows, err := file.Open()
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }() // it is only read
	return store(ctx, env, file, rows, schemaOf(file), client.LoadOptions{}).Err
}
