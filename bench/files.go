package main

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

func measureFiles(r *rig) ([]row, error) { return r.transfers(standard) }

func measureLossyFiles(r *rig) ([]row, error) {
	lossy := standard
	lossy.drop = 0.05
	return r.transfers(lossy)
}

// transfers times the real dhtctl, from file to file, with a new DHT for each run.
// Where nothing is lost, TCP into as many copies is its rival.
func (r *rig) transfers(s shape) ([]row, error) {
	size, hash := int64(r.rows)*loadgen.ValueBytes, sha256.New()
	path, err := r.writeFile("random.bin", func(w io.Writer) error {
		_, err := io.CopyN(io.MultiWriter(w, hash), rand.NewChaCha8([32]byte{}), size)
		return err
	})
	if err != nil {
		return nil, err
	}
	mb, down := float64(size)/1e6, []figure{{unit: megabytes}, {name: "TCP from one copy", unit: megabytes}}
	sideOf := func(name string, down *figure, carry func(r *rig, copied string) (stored, fetched time.Duration, err error)) side {
		return side{name: name, run: func(r *rig) (float64, error) {
			copied := filepath.Join(r.dir, "copy.bin")
			stored, fetched, err := carry(r, copied)
			if err != nil {
				return 0, err
			}
			down.samples = append(down.samples, mb/fetched.Seconds())
			return mb / stored.Seconds(), checkFile(copied, hash.Sum(nil))
		}}
	}
	sides := []side{sideOf("store-file", &down[0], func(r *rig, copied string) (stored, fetched time.Duration, err error) {
		d, err := r.startDHT(s)
		if err == nil {
			stored, err = d.ctl("store-file", path)
		}
		if err == nil {
			fetched, err = d.ctl("request", filepath.Base(path), "-o", copied)
		}
		return stored, fetched, err
	})}
	if s.drop == 0 {
		sides = append(sides, sideOf("TCP into three copies", &down[1], func(r *rig, copied string) (_, _ time.Duration, _ error) {
			return r.copyByTCP(path, copied, size)
		}))
	}
	up, err := r.compare(megabytes, sides...)
	if err != nil {
		return nil, err
	}
	rows := []row{{what: fmt.Sprintf("`dhtctl store-file` of %g MB", mb), ours: up[0]}, {what: fmt.Sprintf("`dhtctl request` of %g MB", mb), ours: down[0]}}
	if s.drop == 0 {
		rows[0].rival, rows[1].rival = &up[1], &down[1]
		return rows, nil
	}
	for i := range rows {
		rows[i].what += fmt.Sprintf(", every process dropping %g%%", 100*s.drop)
		rows[i].target = target{atLeast, 25}
	}
	return rows, nil
}

func checkFile(path string, sum []byte) error {
	file, err := os.Open(path)
	if err != nil {
		return err
	}
	hash := sha256.New()
	if _, err = io.Copy(hash, file); err == nil && !bytes.Equal(hash.Sum(nil), sum) {
		err = fmt.Errorf("%w: the file came back changed", loadgen.ErrWrongAnswer)
	}
	return errors.Join(err, file.Close())
}
