package dump

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

// Options are the choices of a restore.
type Options struct {
	// Replace allows the dump's tables and files to replace those of the same names.
	Replace bool
	// PauseTTL gives each record the time to live that it had when the dump began.
	// Otherwise the time since then counts.
	PauseTTL bool
	// VersionMargin is how many epochs the new versions skip, beyond the one in which the
	// dump ended, for the old DHT may have gone on since. Nil is defaultMargin.
	VersionMargin *uint32
}

const (
	// defaultMargin covers a change of the old DHT every minute for 45 days.
	defaultMargin = 1 << 16
	// marginShare is the part of the remaining epochs that a default margin may take, so
	// that dumping and restoring again and again never uses them up.
	marginShare = 64
)

// above is the version that those of the restored records will exceed.
func (s *restorer) above() (client.Version, error) {
	ended := uint64(s.contents.end.Epoch)
	left := protocol.MaxAfter - min(ended, protocol.MaxAfter)
	margin := min(defaultMargin, left/marginShare)
	if s.VersionMargin != nil {
		margin = uint64(*s.VersionMargin)
	}
	if ended > protocol.MaxAfter || margin > left {
		return 0, protocol.Failf(protocol.TooLarge, "versions can be raised to epoch %d at most, and the dump ended in epoch %d; give a smaller --version-margin", protocol.MaxAfter, ended)
	}
	return protocol.VersionAt(ring.Epoch(ended+margin+1)) - 1, nil
}

// Restored is what a restore has put in the DHT.
type Restored struct {
	Counts
	// Expired counts the records that were left out because their time was up.
	Expired int
	// Begun is set if the DHT may have changed.
	Begun bool
}

// Restore reads the dump that Check accepted again, from r, into a DHT. Tables and
// files that the dump does not name stay as they are. A table or file is replaced in one
// step, but the restore as a whole is not atomic.
func (c *Contents) Restore(ctx context.Context, into *client.Client, r io.Reader, o Options) (Restored, error) {
	s := restorer{Options: o, contents: c, client: into}
	above, err := s.above()
	if err == nil {
		err = s.survey(ctx)
	}
	if err != nil {
		return s.Restored, err
	}
	frames, err := newFrameReader(r)
	if err != nil {
		return s.Restored, err
	}
	if first, err := readJSON[start](frames, kindStart); err != nil || !first.Time.Equal(c.Time) {
		return s.Restored, protocol.Failf(protocol.BadData, "the dump was replaced after it was checked; restore it again")
	}
	s.Begun = true
	err = walk(frames,
		func(t table, records *recordReader) error { return s.table(ctx, t, records, above) },
		func(f file, data *dataReader) error { return s.file(ctx, f, data) })
	return s.Restored, err
}

type restorer struct {
	Options
	Restored
	contents *Contents
	client   *client.Client
	// inTheWay has the tables that must be replaced, and stored each file's SHA-256.
	inTheWay map[string]bool
	stored   map[string]string
}

// survey finds what the dump would overwrite. An empty table of the same schema and
// a file of the same contents lose nothing.
func (s *restorer) survey(ctx context.Context) error {
	tables, err := s.client.Tables(ctx)
	if err != nil {
		return err
	}
	files, err := s.client.Files(ctx)
	if err != nil {
		return err
	}
	s.inTheWay, s.stored = map[string]bool{}, map[string]string{}
	var clashes []string
	for _, t := range s.contents.tables {
		if slices.ContainsFunc(tables, func(there client.TableInfo) bool {
			same := slices.Equal(there.Columns, t.Columns) && slices.Equal(there.Key, t.Key) && there.Bytes == t.Bytes && there.Cache == t.Cache
			return there.Name == t.Name && (there.Records > 0 || !same)
		}) {
			s.inTheWay[t.Name], clashes = true, append(clashes, fmt.Sprintf("table %q", t.Name))
		}
	}
	for _, f := range files {
		s.stored[f.Name] = f.SHA256
	}
	for _, f := range s.contents.files {
		if sum, exists := s.stored[f.Name]; exists && sum != f.SHA256 {
			clashes = append(clashes, fmt.Sprintf("file %q", f.Name))
		}
	}
	if s.Replace {
		return s.checkLevel(ctx)
	}
	if len(clashes) == 0 {
		return nil
	}
	const shown = 5
	if len(clashes) > shown {
		clashes = append(clashes[:shown], fmt.Sprintf("and %d more", len(clashes)-shown))
	}
	return protocol.Failf(protocol.BadRequest, "the DHT already has %s, so nothing is changed; add --force to replace what has the same name, or restore into an empty DHT",
		strings.Join(clashes, ", "))
}

// checkLevel refuses at the start what would fail at the first table that is in the way.
func (s *restorer) checkLevel(ctx context.Context) error {
	if len(s.inTheWay) == 0 {
		return nil
	}
	status, err := s.client.Status(ctx)
	if err == nil && status.View != nil && status.View.Level < protocol.SecondLevel {
		err = protocol.Failf(protocol.BadRequest, "%s, or first remove the tables that are in the way with drop-table; nothing is changed",
			protocol.NeedsUpgrade("replacing a table").Message)
	}
	return err
}

func (s *restorer) table(ctx context.Context, t table, records *recordReader, above client.Version) error {
	options := client.LoadOptions{Above: above, Replace: s.inTheWay[t.Name]}
	written, err := s.client.Table(t.Name).LoadRecords(ctx, t.schema(), options, func() (client.Record, error) {
		for {
			r, err := records.next()
			if err != nil {
				return client.Record{}, err
			}
			if ttl := s.timeLeft(r); r.deadline == 0 || ttl > 0 {
				return client.Record{Key: r.key, Values: r.cells, TTL: ttl}, nil
			}
			s.Expired++
		}
	})
	s.Records += written
	if err == nil {
		s.Tables++
	}
	return err
}

// timeLeft is never more than it was in the dump, even if this host's clock is behind.
func (s *restorer) timeLeft(r record) time.Duration {
	if r.deadline == 0 {
		return 0
	}
	from := s.contents.Time
	if now := time.Now(); !s.PauseTTL && now.After(from) {
		from = now
	}
	return min(time.UnixMilli(r.deadline).Sub(from), protocol.MaxTTL)
}

func (s *restorer) file(ctx context.Context, f file, data *dataReader) (err error) {
	// A file that is listed may have lost chunks, so --force stores it again.
	if s.Replace || s.stored[f.Name] != f.SHA256 {
		_, err = s.client.StoreFile(ctx, f.Name, data, f.Size)
	}
	if err == nil {
		_, err = io.Copy(io.Discard, data)
	}
	if err == nil {
		s.Files++
	}
	return err
}
