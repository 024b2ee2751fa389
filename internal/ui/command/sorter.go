package command

import (
	"bufio"
	"cmp"
	"encoding/binary"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/protocol"
)

const (
	// runBytes is how much a sorter holds before it writes that out, as one sorted run.
	runBytes = 8 << 20
	// itemOverhead is the memory that a text takes beyond its bytes.
	itemOverhead = 32
)

// sorter is an external merge sort, so that a list of millions of keys takes no more
// memory than a short one. It must be closed.
type sorter struct {
	count int
	// held are the texts that are in no run yet.
	held      []string
	heldBytes int
	// file has the runs, each text after its length, and ends is where each run ends.
	file *os.File
	ends []int64
	// err is the first failure of the file.
	err error
}

func (s *sorter) add(text string) error {
	s.count, s.held, s.heldBytes = s.count+1, append(s.held, text), s.heldBytes+len(text)+itemOverhead
	if s.heldBytes >= runBytes {
		s.err = s.writeRun()
	}
	return s.failure()
}

func (s *sorter) failure() error {
	if s.err == nil {
		return nil
	}
	return protocol.Failf(protocol.BadRequest, "cannot sort so long a list in a temporary file: %v; set TMPDIR to a folder with room", cause(s.err))
}

func (s *sorter) writeRun() (err error) {
	if s.file == nil {
		if s.file, err = os.CreateTemp("", "ringdht-*"); err != nil {
			return err
		}
		_ = os.Remove(s.file.Name()) // where that works, even a killed process leaves nothing behind
	}
	slices.Sort(s.held)
	out := bufio.NewWriter(s.file)
	for _, text := range s.held {
		_, _ = out.Write(append(binary.AppendUvarint(out.AvailableBuffer(), uint64(len(text))), text...)) // Flush reports a failure
	}
	if err := out.Flush(); err != nil {
		return err
	}
	end, err := s.file.Seek(0, io.SeekCurrent)
	s.ends, s.held, s.heldBytes = append(s.ends, end), s.held[:0], 0
	return err
}

// run is a sorted run that is being merged, and stands at a text.
type run struct {
	text string
	next func() (text string, ok bool)
}

// all yields the texts in order. It may be called several times.
func (s *sorter) all(yield func(string) bool) {
	var runs []run // in order of their texts
	advance := func(r run) {
		var ok bool
		if r.text, ok = r.next(); ok {
			i, _ := slices.BinarySearchFunc(runs, r, func(a, b run) int { return strings.Compare(a.text, b.text) })
			runs = slices.Insert(runs, i, r)
		}
	}
	advance(run{next: s.readHeld()})
	start := int64(0)
	for _, end := range s.ends {
		advance(run{next: s.readRun(start, end)})
		start = end
	}
	for len(runs) > 0 && s.err == nil && yield(runs[0].text) {
		lowest := runs[0]
		runs = slices.Delete(runs, 0, 1)
		advance(lowest)
	}
}

func (s *sorter) readHeld() func() (string, bool) {
	slices.Sort(s.held)
	at := 0
	return func() (string, bool) {
		if at++; at > len(s.held) {
			return "", false
		}
		return s.held[at-1], true
	}
}

func (s *sorter) readRun(start, end int64) func() (string, bool) {
	in := bufio.NewReader(io.NewSectionReader(s.file, start, end-start))
	var text []byte
	return func() (string, bool) {
		size, err := binary.ReadUvarint(in)
		if err == io.EOF {
			return "", false
		}
		if err == nil {
			text = slices.Grow(text[:0], int(size))[:size]
			_, err = io.ReadFull(in, text)
		}
		s.err = cmp.Or(s.err, err)
		return string(text), err == nil
	}
}

// close reports whether all has left anything out.
func (s *sorter) close() error {
	if s.file != nil {
		_, _ = s.file.Close(), os.Remove(s.file.Name()) // the name may be gone already
	}
	return s.failure()
}
