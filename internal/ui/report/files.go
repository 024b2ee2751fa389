package report

import (
	"strconv"

	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/client"
)

// Files lists stored files. With an error the list may be partial.
func Files(files []client.File, err error) Result {
	r := Result{Err: err}
	if len(files) > 0 {
		r.row("name", "size", "sha256")
	}
	objects, total := []Object{}, int64(0)
	for _, f := range files {
		r.row(f.Name, text.Size(f.Size), f.SHA256)
		objects, total = append(objects, fileFields(f)), total+f.Size
	}
	r.Summary = text.Count(len(files), "file") + ", " + text.Size(total)
	return r.With("files", objects)
}

func fileFields(f client.File) Object {
	return Object{{"name", f.Name}, {"size", f.Size}, {"sha256", f.SHA256}, {"owner", f.Owner}}
}

// Stored lists the files that store-file stored, and the paths that it passed over.
func Stored(files []client.File, skipped []string, err error) Result {
	r := Files(files, err)
	r.Summary = "stored " + r.Summary
	for _, path := range skipped {
		r.row("skipped " + strconv.Quote(path) + ": not a regular file")
	}
	return r.With("skipped", list(skipped))
}

// Fetched is the result of a request that was written to output.
func Fetched(f client.File, output string) Result {
	r := Done("%q is at %s", f.Name, where(f.Location))
	r.row("size", text.Size(f.Size))
	r.row("sha256", f.SHA256)
	r.row("written to", output)
	return r.With("name", f.Name).With("size", f.Size).With("sha256", f.SHA256).With("output", output).at(f.Location)
}
