package command

import (
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/cli"
)

const (
	// barAfter is how long work goes on before it gets a bar.
	barAfter = 500 * time.Millisecond
	barEvery = 100 * time.Millisecond
)

// Unit is what a Meter counts.
type Unit bool

// The units.
const (
	Records Unit = false
	Bytes   Unit = true
)

// Meter counts work, and draws a bar if it takes long. Counting never blocks.
type Meter struct {
	done    atomic.Int64
	stop    chan struct{}
	drawing sync.WaitGroup
}

// Meter starts a meter, which the caller must stop. A total of -1 is unknown.
func (e Env) Meter(label string, total int64, unit Unit) *Meter {
	m := &Meter{stop: make(chan struct{})}
	if e.Bars != nil && total != 0 {
		m.drawing.Go(func() { m.draw(e.Bars, label, total, unit) })
	}
	return m
}

func (m *Meter) draw(out io.Writer, label string, total int64, unit Unit) {
	bar := progressbar.NewOptions64(total, progressbar.OptionSetWriter(out), progressbar.OptionSetWidth(16),
		progressbar.OptionSetDescription(text.Escape(cli.Clip(label, 20))), progressbar.OptionShowCount(),
		progressbar.OptionShowBytes(unit == Bytes), progressbar.OptionUseIECUnits(true), progressbar.OptionSetPredictTime(false),
		progressbar.OptionSetElapsedTime(false), progressbar.OptionSetSpinnerChangeInterval(0), progressbar.OptionClearOnFinish())
	for pause := barAfter; ; pause = barEvery {
		select {
		case <-time.After(pause):
			_ = bar.Set64(m.done.Load()) // a bar that cannot be drawn does not fail the work
		case <-m.stop:
			_ = bar.Clear()
			return
		}
	}
}

// Set says how much is done.
func (m *Meter) Set(done int) { m.done.Store(int64(done)) }

// Write counts bytes.
func (m *Meter) Write(p []byte) (int, error) {
	m.done.Add(int64(len(p)))
	return len(p), nil
}

// Stop removes the bar.
func (m *Meter) Stop() {
	close(m.stop)
	m.drawing.Wait()
}
