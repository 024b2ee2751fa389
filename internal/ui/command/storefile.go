package command

import (
	"context"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/internal/ui/report"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// StoreFile keeps files in the DHT, each under its base name.
type StoreFile struct {
	Paths []string `arg:"" name:"path" help:"Files, or folders whose files are all stored."`
}

// Do implements Task.
func (s StoreFile) Do(ctx context.Context, env Env) report.Result {
	plan := uploads{byName: map[string]upload{}}
	for _, path := range s.Paths {
		// A link that the user names is followed; one met in a folder is not.
		info, err := os.Stat(path)
		if err != nil {
			return report.Failed(unreadable(path, err))
		}
		if err := plan.add(ctx, path, info); err != nil {
			return report.Failed(err)
		}
	}
	if len(plan.files) == 0 {
		return report.Stored(nil, plan.skipped, protocol.Failf(protocol.BadRequest, "there is no regular file to store in %s", strings.Join(s.Paths, ", ")))
	}
	meter := env.Meter("storing", plan.bytes, Bytes)
	defer meter.Stop()
	var stored []client.File
	for _, u := range plan.files {
		file, err := u.send(ctx, env.Client, meter)
		if err != nil {
			return report.Stored(stored, plan.skipped, err)
		}
		stored = append(stored, file)
	}
	return report.Stored(stored, plan.skipped, nil)
}

type upload struct {
	path, name string
	info       fs.FileInfo
}

// uploads is all that one command will store, checked before any of it is.
type uploads struct {
	files   []upload
	byName  map[string]upload
	bytes   int64
	skipped []string
}

func (p *uploads) add(ctx context.Context, path string, info fs.FileInfo) error {
	switch {
	case ctx.Err() != nil:
		return ctx.Err()
	case info.IsDir():
		return p.addFolder(ctx, path)
	case !info.Mode().IsRegular():
		p.skipped = append(p.skipped, path)
		return nil
	}
	u := upload{path: path, name: ring.NormalizeKey(filepath.Base(path)), info: info}
	if other, taken := p.byName[u.name]; taken && os.SameFile(other.info, info) {
		return nil
	} else if taken {
		return protocol.Failf(protocol.BadRequest, "%s and %s would both be stored as %q; rename one of them", other.path, path, u.name)
	}
	p.files, p.byName[u.name], p.bytes = append(p.files, u), u, p.bytes+info.Size()
	return u.check()
}

func (p *uploads) addFolder(ctx context.Context, folder string) error {
	entries, err := os.ReadDir(folder)
	if err != nil {
		return unreadable(folder, err)
	}
	for _, entry := range entries {
		path := inFolder(folder, entry.Name())
		info, err := entry.Info()
		if err != nil {
			return unreadable(path, err)
		}
		if err := p.add(ctx, path, info); err != nil {
			return err
		}
	}
	return nil
}

func (u upload) check() error {
	switch {
	case u.name == "" || u.name == "." || u.name == ".." || strings.Contains(u.name, `\`) || !utf8.ValidString(u.name):
		return protocol.Failf(protocol.BadRequest, "%q has a name that other systems cannot use; rename it, in UTF-8 and with no backslash", u.path)
	case u.info.Size() > protocol.MaxFileBytes:
		return protocol.Failf(protocol.TooLarge, "%s has %d bytes, and the limit is %s; split it", u.path, u.info.Size(), text.Size(protocol.MaxFileBytes))
	}
	file, err := os.Open(u.path)
	if err != nil {
		return unreadable(u.path, err)
	}
	return file.Close()
}

func (u upload) send(ctx context.Context, c *client.Client, meter *Meter) (client.File, error) {
	file, err := os.Open(u.path)
	if err != nil {
		return client.File{}, unreadable(u.path, err)
	}
	defer func() { _ = file.Close() }() // it is only read
	info, err := file.Stat()
	if err != nil {
		return client.File{}, unreadable(u.path, err)
	}
	return c.StoreFile(ctx, u.name, io.TeeReader(file, meter), info.Size())
}

func unreadable(path string, err error) error {
	return protocol.Failf(protocol.BadRequest, "cannot read %s: %v; check the path and its permissions", path, cause(err))
}
