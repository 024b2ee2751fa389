// Package secret owns the file that holds the shared secret: making one, reading
// it, and keeping it out of output. It does no encryption.
package secret

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"runtime"
	"unicode/utf8"
)

const (
	randomBytes = 32
	minLength   = 16      // characters
	maxFileSize = 1 << 16 // bytes; stops a wrong path such as a device being read for ever
	hidden      = "[secret]"
	remedy      = "make one with `dhtctl new-secret FILE`"
)

// Secret is the shared secret. fmt, JSON and slog show a placeholder for it. fmt
// cannot ask an unexported field how to print itself, so a struct that keeps a
// Secret in one must not be printed.
type Secret []byte

// String returns a placeholder.
func (Secret) String() string { return hidden }

// Format prints a placeholder whatever the verb.
func (Secret) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, hidden) }

// MarshalText returns a placeholder.
func (Secret) MarshalText() ([]byte, error) { return []byte(hidden), nil }

// Create writes a new random secret to path, which must not exist. On Unix only
// the owner can read the file; on Windows it inherits its folder's permissions.
func Create(path string) error {
	f, err := os.OpenFile(path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return fmt.Errorf("secret file %q: %w; name a new file, as a secret is never overwritten", path, fs.ErrExist)
	}
	if err != nil {
		return fmt.Errorf("cannot create secret file %q: %w; name a file in a folder you can write to", path, cause(err))
	}
	random := make([]byte, randomBytes)
	_, _ = rand.Read(random) // documented never to fail
	_, err = f.WriteString(hex.EncodeToString(random) + "\n")
	if err = errors.Join(err, f.Sync(), f.Close()); err != nil {
		_ = os.Remove(path) // part of a secret must not pass for a whole one
		return fmt.Errorf("cannot write secret file %q: %w; check the disk's free space", path, cause(err))
	}
	return nil
}

// Load reads the secret in path, without the byte order mark and the surrounding
// white space that editors add.
func Load(path string) (Secret, error) {
	text, err := readStart(path)
	if errors.Is(err, fs.ErrPermission) {
		return nil, fmt.Errorf("cannot read secret file %q: %w; give the file to the user who runs this program", path, cause(err))
	}
	if err != nil {
		return nil, fmt.Errorf("cannot read secret file %q: %w; check the path, or %s", path, cause(err), remedy)
	}
	if len(text) > maxFileSize {
		return nil, fmt.Errorf("secret file %q is larger than %d bytes; check the path, or %s", path, maxFileSize, remedy)
	}
	text = trim(text)
	if len(text) == 0 {
		return nil, fmt.Errorf("secret file %q is empty; %s", path, remedy)
	}
	if utf8.RuneCount(text) < minLength {
		return nil, fmt.Errorf("the secret in %q is shorter than %d characters; %s", path, minLength, remedy)
	}
	return text, nil
}

func trim(text []byte) []byte { return bytes.TrimSpace(bytes.TrimPrefix(text, []byte("\uFEFF"))) }

// Parse is Load for a file's contents.
func Parse(text []byte) (Secret, error) {
	if text = trim(text); utf8.RuneCount(text) < minLength {
		return nil, fmt.Errorf("the secret is shorter than %d characters; %s", minLength, remedy)
	}
	return bytes.Clone(text), nil
}

// Exposed reports whether the file's mode lets its group or everyone read it. It
// is false on Windows, and for a file that cannot be found. Mode 0440 is no oversight:
// systemd and Kubernetes hand a secret to one service that way.
func Exposed(path string) bool {
	info, err := os.Stat(path)
	return err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o044 != 0 && info.Mode().Perm() != 0o440
}

func readStart(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	return io.ReadAll(io.LimitReader(f, maxFileSize+1))
}

// cause drops the unquoted path that the os package puts in its errors.
func cause(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr.Err
	}
	return err
}
