package dump

import (
	"bytes"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

var writeFixture = flag.Bool("write-fixture", false, "write testdata's dump of the present format, if there is none")

func dht(t *testing.T, peers int, overlay ring.Overlay) *client.Client {
	return dhtWith(t, up.Config{Peers: peers, Overlay: overlay, Backups: 1, Empty: true})
}

func dhtWith(t *testing.T, cfg up.Config) *client.Client {
	cluster, err := up.Start(t.Context(), cfg)
	require.NoError(t, err)
	c, err := client.Dial(t.Context(), cluster.Addr(), client.WithTimeout(time.Minute))
	require.NoError(t, err)
	t.Cleanup(func() {
		assert.NoError(t, c.Close())
		assert.NoError(t, cluster.Close())
	})
	return c
}

func put(t *testing.T, table client.Table, key string, values map[string]string, ttl time.Duration) {
	_, err := table.PutWith(t.Context(), key, values, client.PutOptions{TTL: ttl})
	require.NoError(t, err)
}

func store(t *testing.T, c *client.Client, name, text string) {
	_, err := c.StoreFile(t.Context(), name, strings.NewReader(text), int64(len(text)))
	require.NoError(t, err)
}

// sample is what fill puts in a DHT, as held lists it.
var sample = []string{
	`file "empty": ""`,
	`file "poem.txt": "around the ring\n"`,
	`record "cache" "": ["" "no key"] 0s`,
	`record "cache" "\x00\xff ": ["\x00\xff " "\xfe"] 1h0m0s`,
	`record "people" "Oslo/Zoë": ["Zoë" "Oslo" " 007\r\n"] 0s`,
	`table "cache" ["key" "value"] ["key"] true`,
	`table "none" ["id"] ["id"] false`,
	`table "people" ["name" "city" "note"] ["city" "name"] false`,
}

func fill(t *testing.T, c *client.Client) {
	for name, schema := range map[string]client.Schema{
		"people": {Columns: []string{"name", "city", "note"}, Key: []string{"city", "name"}},
		"none":   {Columns: []string{"id"}},
		"cache":  {Bytes: true},
	} {
		_, err := c.Table(name).Create(t.Context(), schema)
		require.NoError(t, err)
	}
	put(t, c.Table("people"), "Oslo/Zoë", map[string]string{"note": " 007\r\n"}, 0)
	put(t, c.Table("cache"), "", map[string]string{"value": "no key"}, 0)
	put(t, c.Table("cache"), "\x00\xff ", map[string]string{"value": "\xfe"}, time.Hour)
	store(t, c, "empty", "")
	store(t, c, "poem.txt", "around the ring\n")
}

func held(t *testing.T, c *client.Client) (lines []string) {
	ctx := t.Context()
	tables, err := c.Tables(ctx)
	require.NoError(t, err)
	for _, table := range tables {
		lines = append(lines, fmt.Sprintf("table %q %q %q %t", table.Name, table.Columns, table.Key, table.Bytes))
		for r, err := range c.Table(table.Name).Scan(ctx, client.Filter{}) {
			require.NoError(t, err)
			lines = append(lines, fmt.Sprintf("record %q %q: %q %s", table.Name, r.Key, r.Values, r.TTL.Round(10*time.Minute)))
		}
	}
	files, err := c.Files(ctx)
	require.NoError(t, err)
	for _, f := range files {
		var text strings.Builder
		download, err := c.OpenFile(ctx, f.Name)
		require.NoError(t, err)
		require.NoError(t, download.CopyTo(ctx, &text))
		lines = append(lines, fmt.Sprintf("file %q: %q", f.Name, text.String()))
	}
	slices.Sort(lines)
	return lines
}

func dumped(t *testing.T, c *client.Client) []byte {
	var out bytes.Buffer
	_, err := Write(t.Context(), c, &out)
	require.NoError(t, err)
	return out.Bytes()
}

func restore(t *testing.T, data []byte, into *client.Client, o Options) (Restored, error) {
	contents, err := Check(bytes.NewReader(data))
	require.NoError(t, err)
	return contents.Restore(t.Context(), into, bytes.NewReader(data), o)
}

func fixture(t *testing.T) []byte {
	data, err := os.ReadFile("testdata/format1.dump")
	require.NoError(t, err)
	return data
}

func TestADumpMovesEverythingToAnotherShape(t *testing.T) {
	from, into := dht(t, 3, ring.Ring), dht(t, 2, ring.Chord)
	fill(t, from)
	require.Equal(t, sample, held(t, from))
	if *writeFixture {
		file, err := os.OpenFile(fmt.Sprintf("testdata/format%d.dump", Format), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
		require.NoError(t, err)
		_, err = file.Write(dumped(t, from))
		require.NoError(t, err)
		require.NoError(t, file.Close())
	}
	store(t, from, "large", strings.Repeat("0123456789", 40_000))
	for i := range 5 {
		put(t, from.Table("cache"), fmt.Sprint(i), map[string]string{"value": strings.Repeat("x", batchBytes/2)}, 0)
	}
	done, err := restore(t, dumped(t, from), into, Options{})
	require.NoError(t, err)
	assert.Equal(t, Counts{Tables: 3, Records: 8, Files: 3}, done.Counts)
	assert.True(t, slices.Equal(held(t, from), held(t, into)))

	before, err := from.Table("cache").Get(t.Context(), "4")
	require.NoError(t, err)
	after, err := into.Table("cache").Get(t.Context(), "4")
	require.NoError(t, err)
	assert.Greater(t, after.Version, before.Version, "a version still fences")
}

func TestVersionsGivenOutAfterTheDumpAreNotGivenOutAgain(t *testing.T) {
	from, into := dht(t, 2, ring.Chord), dht(t, 2, ring.Chord)
	put(t, from.Table("t"), "k", nil, 0)
	data := dumped(t, from)
	// The old DHT goes on, through many changes.
	later := client.LoadOptions{Above: protocol.VersionAt(defaultMargin - 1)}
	_, err := from.Table("t").LoadWith(t.Context(), client.Schema{Columns: []string{"key", "value"}, Key: []string{"key"}}, later, func() ([][]byte, error) { return nil, io.EOF })
	require.NoError(t, err)
	old, err := from.Table("t").PutWith(t.Context(), "k", nil, client.PutOptions{})
	require.NoError(t, err)

	_, err = restore(t, data, into, Options{VersionMargin: new(uint32(protocol.MaxAfter))})
	assert.ErrorIs(t, err, client.ErrTooLarge)
	_, err = restore(t, data, into, Options{})
	require.NoError(t, err)
	restored, err := into.Table("t").Get(t.Context(), "k")
	require.NoError(t, err)
	assert.Greater(t, restored.Version, old.Version)
}

func TestADumpThatDoesNotFitLeavesTheOldTable(t *testing.T) {
	from, into := dht(t, 2, ring.Chord), dhtWith(t, up.Config{Peers: 2, Backups: 1, Empty: true, MaxMemory: 256 << 10})
	for i := range 8 {
		put(t, from.Table("t"), fmt.Sprint(i), map[string]string{"value": strings.Repeat("x", 64<<10)}, 0)
	}
	put(t, into.Table("t"), "old", nil, 0)
	before := held(t, into)
	_, err := restore(t, dumped(t, from), into, Options{Replace: true})
	assert.ErrorIs(t, err, client.ErrFull)
	assert.Equal(t, before, held(t, into))
}

// The fixture is never written again: a new format gets a new one.
func TestFormat1(t *testing.T) {
	c := dht(t, 2, ring.Ring)
	_, err := restore(t, fixture(t), c, Options{PauseTTL: true})
	require.NoError(t, err)
	assert.Equal(t, sample, held(t, c))
}

func TestNothingIsOverwrittenUnasked(t *testing.T) {
	for name, inTheWay := range map[string]func(*client.Client){
		`table "people"`:  func(c *client.Client) { put(t, c.Table("people"), "k", nil, 0) },
		`table "none"`:    func(c *client.Client) { _, _ = c.Table("none").Create(t.Context(), client.Schema{Bytes: true}) },
		`file "poem.txt"`: func(c *client.Client) { store(t, c, "poem.txt", "another") },
	} {
		c := dht(t, 2, ring.Chord)
		store(t, c, "empty", "")
		store(t, c, "unrelated", "stays")
		inTheWay(c)
		before := held(t, c)
		done, err := restore(t, fixture(t), c, Options{})
		require.ErrorContains(t, err, "already has "+name+", so")
		assert.False(t, done.Begun)
		assert.Equal(t, before, held(t, c))

		_, err = restore(t, fixture(t), c, Options{Replace: true, PauseTTL: true})
		require.NoError(t, err)
		assert.ElementsMatch(t, append(slices.Clone(sample), `file "unrelated": "stays"`), held(t, c))
	}
}

// made writes a dump of one table, whose records have these deadlines.
func made(t *testing.T, at time.Time, deadlines map[string]time.Time) []byte {
	var out bytes.Buffer
	w := newFrameWriter(&out)
	require.NoError(t, writeJSON(w, kindStart, start{Time: at}))
	require.NoError(t, writeJSON(w, kindTable, table{Name: "t", Columns: []string{"k"}, Key: []string{"k"}}))
	for key, deadline := range deadlines {
		require.NoError(t, w.write(kindRecords, record{deadline.UnixMilli(), key, []string{key}}.appendTo(nil)))
	}
	require.NoError(t, writeJSON(w, kindEnd, end{Counts: Counts{Tables: 1, Records: len(deadlines)}}))
	require.NoError(t, w.out.Flush())
	return out.Bytes()
}

func TestTimeSinceTheDumpCounts(t *testing.T) {
	c, now := dht(t, 2, ring.Chord), time.Now()
	old := made(t, now.Add(-2*time.Hour), map[string]time.Time{"due": now.Add(-time.Hour), "later": now.Add(time.Hour)})
	done, err := restore(t, old, c, Options{})
	require.NoError(t, err)
	assert.Equal(t, 1, done.Expired)
	assert.Equal(t, []string{`record "t" "later": ["later"] 1h0m0s`, `table "t" ["k"] ["k"] false`}, held(t, c))

	_, err = restore(t, old, c, Options{Replace: true, PauseTTL: true})
	require.NoError(t, err)
	assert.Equal(t, []string{`record "t" "due": ["due"] 1h0m0s`, `record "t" "later": ["later"] 3h0m0s`}, held(t, c)[:2])

	_, err = restore(t, made(t, now.Add(5*time.Hour), map[string]time.Time{"a": now.Add(6 * time.Hour)}), c, Options{Replace: true})
	require.NoError(t, err)
	assert.Equal(t, `record "t" "a": ["a"] 1h0m0s`, held(t, c)[0], "a clock that is behind adds no time")
}

func TestEveryCutAndFlippedBitIsRefused(t *testing.T) {
	data := fixture(t)
	refused := func(spoiled []byte, how string, at int) {
		_, err := Check(bytes.NewReader(spoiled))
		require.ErrorIs(t, err, client.ErrBadData, "%s at byte %d", how, at)
	}
	for at := range data {
		refused(data[:at], "cut", at)
		refused(slices.Concat(data[:at], []byte{data[at] ^ 1<<(at%8)}, data[at+1:]), "flipped", at)
	}
	refused(append(slices.Clone(data), '\n'), "added to", len(data))

	frames, err := newFrameReader(bytes.NewReader(data))
	for ; err == nil; err = frames.advance() {
		refused(slices.Concat(data[:frames.at], data[frames.next:]), "a frame lost", int(frames.at))
		refused(slices.Concat(data[:frames.next], data[frames.at:]), "a frame repeated", int(frames.at))
	}
}

func TestOtherFilesAreNamed(t *testing.T) {
	for text, says := range map[string]string{
		"": "empty", "id,name\n": "dhtctl load", "\x1f\x8b\x08": "zcat", "ringdht dump 2\nS": "upgrade", "ringdht dump 1\r\n": "text mode",
	} {
		_, err := Check(strings.NewReader(text))
		assert.ErrorContains(t, err, says)
	}
}
