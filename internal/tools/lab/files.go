package lab

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gocarina/gocsv"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// output is a CSV file and the plot of it, which share a name.
type output struct {
	name       string
	experiment Experiment
	table      func() ([]byte, error)
	figure     func() figure
}

func outputOf[Row any](name string, e Experiment, rows []Row, draw func([]Row) figure) output {
	return output{
		name: name, experiment: e,
		table:  func() ([]byte, error) { return gocsv.MarshalBytes(rows) },
		figure: func() figure { return draw(rows) },
	}
}

func (r *Results) outputs() (wanted []output) {
	for _, o := range []output{
		outputOf("keys-per-peer", Keys, r.KeysPerPeer, keysPerPeerFigure),
		outputOf("lookups-by-keys", Keys, r.ByKeys, byKeysFigure),
		outputOf("lookups-by-peers", Peers, r.ByPeers, byPeersFigure),
		outputOf("balance-after-setup", Balance, r.AfterSetup, afterSetupFigure),
		outputOf("balance-after-joins", Joins, r.AfterJoins, afterJoinsFigure),
		outputOf("join-moves", Joins, r.Moves, movesFigure),
		outputOf("failed-lookups", Failures, r.Outages, outagesFigure),
	} {
		if r.cfg.includes(o.experiment) {
			wanted = append(wanted, o)
		}
	}
	return wanted
}

// Prepare makes sure, before the long work, that a run of cfg can be written to
// dir, which it creates. A file that is in the way must be from an earlier run:
// a CSV is known by its header, and an SVG by its first line.
func Prepare(dir string, cfg Config) error {
	if err := cfg.validate(); err != nil {
		return err
	}
	if dir == "" {
		return protocol.Failf(protocol.BadRequest, "the folder's name is empty; give one with -o")
	}
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return cannotWrite(dir, err)
	}
	for _, o := range (&Results{cfg: cfg}).outputs() {
		header, err := o.table()
		if err == nil {
			err = checkOurs(filepath.Join(dir, o.name+".csv"), header)
		}
		if err == nil {
			err = checkOurs(filepath.Join(dir, o.name+".svg"), []byte(svgMark))
		}
		if err != nil {
			return err
		}
	}
	probe, err := writeTemp(dir, nil)
	if err == nil {
		err = os.Remove(probe)
	}
	return cannotWrite(dir, err)
}

func cannotWrite(dir string, err error) error {
	if err == nil {
		return nil
	}
	return protocol.Failf(protocol.BadRequest, "cannot write to %s: %v; give another folder with -o", dir, err)
}

// checkOurs fails unless path is free, or a plain file that opens with mark.
func checkOurs(path string, mark []byte) error {
	info, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	if err != nil {
		return cannotWrite(filepath.Dir(path), err)
	}
	if !info.Mode().IsRegular() || !opensWith(path, mark) {
		return protocol.Failf(protocol.BadRequest, "%s is in the way, and dhtctl lab did not write it; move it, or give another folder with -o", path)
	}
	return nil
}

func opensWith(path string, mark []byte) bool {
	file, err := os.Open(path)
	if err != nil {
		return false
	}
	defer func() { _ = file.Close() }() // it was only read
	start := make([]byte, len(mark))
	_, err = io.ReadFull(file, start)
	return err == nil && bytes.Equal(start, mark)
}

// Write puts the CSV and SVG files in dir, each whole or not at all, and returns
// their paths. It replaces only what Prepare allows.
func (r *Results) Write(dir string) (paths []string, err error) {
	if err := Prepare(dir, r.cfg); err != nil {
		return nil, err
	}
	for _, o := range r.outputs() {
		table, err := o.table()
		if err != nil {
			return paths, err
		}
		picture, err := o.figure().svg(r.cfg.Seed)
		if err != nil {
			return paths, err
		}
		base := filepath.Join(dir, o.name)
		if err := errors.Join(replace(base+".csv", table), replace(base+".svg", picture)); err != nil {
			return paths, cannotWrite(dir, err)
		}
		paths = append(paths, base+".csv", base+".svg")
	}
	return paths, nil
}

func replace(path string, data []byte) error {
	temp, err := writeTemp(filepath.Dir(path), data)
	if err != nil {
		return err
	}
	if err := os.Rename(temp, path); err != nil {
		return errors.Join(err, os.Remove(temp))
	}
	return nil
}

func writeTemp(dir string, data []byte) (path string, err error) {
	file, err := os.CreateTemp(dir, ".lab-*")
	if err != nil {
		return "", err
	}
	_, err = file.Write(data)
	if err = errors.Join(err, file.Chmod(0o644), file.Close()); err != nil {
		return "", errors.Join(err, os.Remove(file.Name()))
	}
	return file.Name(), nil
}
