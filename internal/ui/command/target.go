package command

import (
	"cmp"
	"crypto/rand"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/ringdht/ringdht/pkg/protocol"
)

// target is where -o points: stdout, or a file that appears whole or not at all.
type target struct {
	stdout io.Writer
	path   string
	force  bool
}

// IsStdout reports whether a value of -o stands for stdout.
func IsStdout(output string) bool { return output == "-" || output == "/dev/stdout" }

// newTarget reads -o. If that is a folder, or empty, the file there is called name.
func newTarget(env Env, output, name string, force bool) (target, error) {
	if IsStdout(output) {
		if env.Stdout == nil {
			return target{}, protocol.Failf(protocol.BadRequest, "stdout carries the results here; give -o a file or a folder, or use dhtctl")
		}
		return target{stdout: env.Stdout}, nil
	}
	t := target{path: cmp.Or(output, "."), force: force}
	if info, err := os.Stat(t.path); err == nil && info.IsDir() || os.IsPathSeparator(t.path[len(t.path)-1]) {
		if !filepath.IsLocal(name) || filepath.Base(name) != name || name == "." {
			return target{}, protocol.Failf(protocol.BadRequest, "%q cannot be a file's name here; choose one with -o FILE", name)
		}
		if err := os.MkdirAll(t.path, 0o777); err != nil {
			return target{}, t.refusal(err)
		}
		// Joining would clean "link/.." into another folder than the one just made.
		t.path = inFolder(t.path, name)
	}
	// These looks only save a transfer: publish is what keeps an existing file safe.
	if info, err := os.Stat(t.path); err == nil && !info.Mode().IsRegular() {
		return target{}, protocol.Failf(protocol.BadRequest, "%s is not a regular file; choose another path, or - for stdout", t.path)
	}
	if _, err := os.Lstat(t.path); err == nil && !force {
		return target{}, t.refusal(fs.ErrExist)
	}
	return t, nil
}

func inFolder(folder, name string) string {
	switch {
	case folder == "." || folder == "":
		return name
	case os.IsPathSeparator(folder[len(folder)-1]):
		return folder + name
	}
	return folder + string(filepath.Separator) + name
}

func (t target) streams() bool { return t.stdout != nil }

func (t target) String() string { return cmp.Or(t.path, "stdout") }

func (t target) refusal(err error) error {
	if errors.Is(err, fs.ErrExist) {
		return protocol.Failf(protocol.BadRequest, "%s exists; add --force to replace it, or choose another path", t.path)
	}
	return protocol.Failf(protocol.BadRequest, "cannot write %s: %v; choose another path", t.path, cause(err))
}

// cause leaves out the operation and the path, which may be a temporary one.
func cause(err error) error { return cmp.Or(errors.Unwrap(err), err) }

// write gives the target what fill writes. If fill fails, a file is left as it was.
func (t target) write(fill func(io.Writer) error) error {
	if t.streams() {
		return fill(t.stdout)
	}
	folder, _ := filepath.Split(t.path)
	temp, err := os.OpenFile(folder+".ringdht-"+rand.Text()+".part", os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return t.refusal(err)
	}
	defer func() { _, _ = temp.Close(), os.Remove(temp.Name()) }() // either may be done already
	if old, statErr := os.Lstat(t.path); statErr == nil && old.Mode().IsRegular() {
		_ = temp.Chmod(old.Mode().Perm()) // a private file stays private, where the disk knows modes
	}
	if err = fill(temp); errors.As(err, new(*fs.PathError)) {
		return t.refusal(err)
	} else if err != nil {
		return err
	}
	if err = cmp.Or(temp.Sync(), temp.Close()); err == nil {
		err = t.publish(temp.Name())
	}
	if err != nil {
		return t.refusal(err)
	}
	return nil
}

// publish names the finished file. No step follows a symbolic link, and without
// force each fails if the name has been taken meanwhile.
func (t target) publish(temp string) error {
	if t.force {
		return os.Rename(temp, t.path)
	}
	if err := os.Link(temp, t.path); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	// On a disk without hard links, the name is claimed first.
	claim, err := os.OpenFile(t.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return err
	}
	return cmp.Or(claim.Close(), os.Rename(temp, t.path))
}
