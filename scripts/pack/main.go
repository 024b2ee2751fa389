// Pack makes the archives of `make dist` and their checksums, so that a release
// needs no tar, zip or sha256sum. It builds nothing.
package main

import (
	"archive/tar"
	"archive/zip"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"
)

func main() {
	programs := flag.String("programs", "", "a folder that holds one folder of programs for each archive")
	out := flag.String("o", "dist", "the folder for the archives")
	flag.Parse()
	if err := pack(*programs, *out, flag.Args()); err != nil {
		fmt.Fprintln(os.Stderr, "pack:", err)
		os.Exit(1)
	}
}

// member is one file of an archive.
type member struct {
	name string
	mode fs.FileMode
	data []byte
}

// pack writes an archive for each folder in programs, with the extras beside its files.
func pack(programs, out string, extras []string) error {
	builds, err := os.ReadDir(programs)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(out, 0o755); err != nil {
		return err
	}
	var sums bytes.Buffer
	for _, build := range builds {
		name, data, err := archive(filepath.Join(programs, build.Name()), extras)
		if err != nil {
			return err
		}
		if err := os.WriteFile(filepath.Join(out, name), data, 0o644); err != nil {
			return err
		}
		fmt.Fprintf(&sums, "%x  %s\n", sha256.Sum256(data), name)
		fmt.Println(filepath.Join(out, name))
	}
	return os.WriteFile(filepath.Join(out, "SHA256SUMS"), sums.Bytes(), 0o644)
}

func archive(build string, extras []string) (name string, data []byte, err error) {
	top := filepath.Base(build)
	programs, err := collect(os.DirFS(build), []string{"."}, top, 0o755)
	if err != nil {
		return "", nil, err
	}
	texts, err := collect(os.DirFS("."), extras, top, 0o644)
	if err != nil {
		return "", nil, err
	}
	name, write := top+".tar.gz", writeTar
	if strings.Contains(top, "-windows-") {
		name, write = top+".zip", writeZip
	}
	var buffer bytes.Buffer
	err = write(&buffer, append(programs, texts...))
	return name, buffer.Bytes(), err
}

func collect(from fs.FS, roots []string, top string, mode fs.FileMode) (members []member, _ error) {
	for _, root := range roots {
		err := fs.WalkDir(from, root, func(name string, entry fs.DirEntry, err error) error {
			if err != nil || entry.IsDir() {
				return err
			}
			data, err := fs.ReadFile(from, name)
			members = append(members, member{name: path.Join(top, name), mode: mode, data: data})
			return err
		})
		if err != nil {
			return nil, err
		}
	}
	return members, nil
}

func writeTar(w io.Writer, members []member) error {
	compressed := gzip.NewWriter(w)
	out := tar.NewWriter(compressed)
	for _, m := range members {
		header := tar.Header{Name: m.name, Mode: int64(m.mode), Size: int64(len(m.data)), ModTime: time.Now().Truncate(time.Second)}
		if err := out.WriteHeader(&header); err != nil {
			return err
		}
		if _, err := out.Write(m.data); err != nil {
			return err
		}
	}
	return errors.Join(out.Close(), compressed.Close())
}

func writeZip(w io.Writer, members []member) error {
	out := zip.NewWriter(w)
	for _, m := range members {
		header := zip.FileHeader{Name: m.name, Method: zip.Deflate, Modified: time.Now()}
		header.SetMode(m.mode)
		file, err := out.CreateHeader(&header)
		if err != nil {
			return err
		}
		if _, err := file.Write(m.data); err != nil {
			return err
		}
	}
	return out.Close()
}
