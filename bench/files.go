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

	"github.com/ringdht/ringdht/internal/tools/loadgen"
)

func measureFiles(r *rig) ([]row, error) { return r.transfers(standard, "", 150) }

func measureLossyFiles(r *rig) ([]row, error) {
	lossy := standard
	lossy.drop = 0.05
	return r.transfers(lossy, ", every process dropping 5%", 25)
}

// transfers times the real dhtctl, from file to file, with a new DHT for each run.
func (r *rig) transfers(s shape, condition string, floor float64) ([]row, error) {
	size, hash := int64(r.rows)*loadgen.ValueBytes, sha256.New()
	path, err := r.writeFile("random.bin", func(w io.Writer) error {
		_, err := io.CopyN(io.MultiWriter(w, hash), rand.NewChaCha8([32]byte{}), size)
		return err
	})
	if err != nil {
		return nil, err
	}
	mb, down := float64(size)/1e6, figure{unit: megabytes}
	up, err := r.compare(megabytes, side{name: "store-file", run: func(r *rig) (float64, error) {
		d, err := r.startDHT(s)
		if err != nil {
			return 0, err
		}
		stored, err := d.ctl("store-file", path)
		if err != nil {
			return 0, err
		}
		copied := filepath.Join(r.dir, "copy.bin")
		fetched, err := d.ctl("request", filepath.Base(path), "-o", copied)
		if err != nil {
			return 0, err
		}
		down.samples = append(down.samples, mb/fetched.Seconds())
		return mb / stored.Seconds(), checkFile(copied, hash.Sum(nil))
	}})
	if err != nil {
		return nil, err
	}
	return []row{
		{what: fmt.Sprintf("`dhtctl store-file` of %g MB%s", mb, condition), ours: up[0], target: target{atLeast, floor}},
		{what: fmt.Sprintf("`dhtctl request` of %g MB%s", mb, condition), ours: down, target: target{atLeast, floor}},
	}, nil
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
