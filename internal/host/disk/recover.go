package disk

import (
	"errors"
	"io"
)

// recover reads the whole folder, and only if it is sound, clears away what a
// crash left of an unfinished commit.
func (s *Store) recover() error {
	listings, err := s.loadManifest()
	if err != nil {
		return err
	}
	found := logScan{listed: s.listed, newest: s.listed, partial: map[commitID]uint32{}}
	for _, listed := range listings {
		l := &logFile{listing: listed, folder: s.folder}
		if err := l.open(); err != nil {
			return err
		}
		s.logs[l.ID] = l
		if err := found.read(l); err != nil {
			return err
		}
	}
	if s.last, err = found.settle(); err != nil {
		return err
	}
	strays, err := s.strays()
	if err != nil {
		return err
	}
	// A process that was killed may have left its last commit unsynced. What is
	// read from here on must not be undone by a power cut.
	for _, last := range found.before {
		if last.commit > s.listed {
			if err := last.log.rewrite(last.end); err != nil {
				return err
			}
		}
		if err := last.log.clearTail(); err != nil {
			return err
		}
	}
	if err := s.folder.sync(); err != nil {
		return err
	}
	return s.folder.remove(strays...)
}

// strays lists the files that are dropped, converted, or of an unfinished commit.
func (s *Store) strays() ([]string, error) {
	names, err := s.folder.dataFiles()
	var strays []string
	for _, name := range names {
		l, isLog := parseLogName(name)
		switch live := s.logs[l.ID]; {
		case isLog && l.Begun > s.last+1:
			return nil, damaged("%s is older than %s", manifestName, name)
		case name != manifestName && (!isLog || live == nil || live.Begun != l.Begun):
			strays = append(strays, name)
		}
	}
	return strays, err
}

// logScan finds out which commits after the manifest's are whole.
type logScan struct {
	listed, newest commitID
	whole          commitID
	// partial counts the parts found of commits that lack some.
	partial map[commitID]uint32
	// before has each log as it was without its last frame.
	before []rewind
}

type rewind struct {
	log       *logFile
	commit    commitID
	end       int64
	lastIndex uint64
}

// read checks a log, and moves its End from the manifest's to the real one.
func (scan *logScan) read(l *logFile) error {
	frames, before := l.frames(), rewind{log: l}
	for {
		start := frames.at
		f, err := frames.next()
		if errors.Is(err, errNoFrame) {
			break
		}
		if err != nil {
			return err
		}
		before = rewind{l, f.Commit, start, l.lastIndex}
		for index := range f.chunks() {
			l.lastIndex = index
		}
		scan.count(f.frameHead)
	}
	if frames.at < l.End {
		return l.damagedAt(frames.at)
	}
	l.End, scan.before = frames.at, append(scan.before, before)
	return l.checkTail()
}

func (scan *logScan) count(h frameHead) {
	if h.Commit <= scan.listed {
		return
	}
	scan.newest = max(scan.newest, h.Commit)
	if scan.partial[h.Commit]+1 < h.Parts {
		scan.partial[h.Commit]++
		return
	}
	delete(scan.partial, h.Commit)
	scan.whole++
}

// settle takes back the newest commit if it lacks a part, and returns the last that
// stands. A commit begins when the one before is durable, so no other may lack one.
func (scan *logScan) settle() (commitID, error) {
	if scan.partial[scan.newest] > 0 {
		for _, b := range scan.before {
			if b.commit == scan.newest {
				b.log.End, b.log.lastIndex = b.end, b.lastIndex
			}
		}
		scan.newest--
	}
	if scan.listed+scan.whole != scan.newest {
		return 0, damaged("the end of a log is missing, or %s is out of date", manifestName)
	}
	return scan.newest, nil
}

// checkTail accepts after a log's frames only zeros, or a frame that a crash tore.
// Frames are written over zeros, so a torn one has zeros where it should have data,
// and no frame follows it. Anything else is damage.
func (l *logFile) checkTail() error {
	data := make([]byte, min(headLen, l.size-l.End))
	if _, err := l.file.ReadAt(data, l.End); err != nil {
		return err
	}
	head, valid := decodeHead(l.position(l.End), data)
	torn := blanks(l.End, data) > 0
	if start := l.End + headLen; valid {
		body := make([]byte, min(head.Size, uint64(l.size-start)))
		if _, err := l.file.ReadAt(body, start); err != nil {
			return err
		}
		torn = uint64(len(body)) < head.Size || blanks(start, body) > head.Blanks || len(body) > 0 && body[len(body)-1] == 0
	}
	followed, empty := false, true
	err := l.eachBlock(l.End+headLen, headLen, func(offset int64, block []byte) error {
		for i, b := range block {
			empty = empty && b == 0
			if b == frameMark && !followed {
				_, followed = decodeHead(l.position(offset+int64(i)), block[i:])
			}
		}
		return nil
	})
	if err == nil && (followed || !torn && !empty) {
		return l.damagedAt(l.End)
	}
	return err
}

// rewrite writes the frames from an offset on over themselves. After a failed sync Linux
// keeps their pages in its cache but marks them clean, so no later sync would store them.
func (l *logFile) rewrite(from int64) error {
	buffer := make([]byte, min(l.End-from, keptBuffer))
	for from < l.End {
		part := buffer[:min(l.End-from, keptBuffer)]
		if _, err := l.file.ReadAt(part, from); err != nil {
			return err
		}
		if err := l.folder.write(l.file, part, from); err != nil {
			return err
		}
		from += int64(len(part))
	}
	return nil
}

// clearTail makes all after the frames zeros again, and syncs the file. It writes
// only where there is data, and so works on a full disk.
func (l *logFile) clearTail() error {
	err := l.eachBlock(l.End, 0, func(offset int64, block []byte) error {
		if blank(block) {
			return nil
		}
		return l.folder.write(l.file, zeros[:len(block)], offset)
	})
	if err != nil {
		return err
	}
	return l.folder.syncData(l.file)
}

// eachBlock shows the file from an offset on, a block at a time, each with the
// first extra bytes of the next.
func (l *logFile) eachBlock(from int64, extra int, each func(offset int64, block []byte) error) error {
	const blockSize = 4096
	block := make([]byte, blockSize+extra)
	for from < l.size {
		size := blockSize - int(from%blockSize)
		n, err := l.file.ReadAt(block[:size+extra], from)
		if err == nil || errors.Is(err, io.EOF) {
			err = each(from, block[:n])
		}
		if err != nil {
			return err
		}
		from += int64(size)
	}
	return nil
}
