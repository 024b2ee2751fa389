// Command application is a user's program, built against the released pkg/client.
// It uses the DHT in rounds, checks every answer, and prints a line after each round.
// It ends with its stdin, or with a panic at the first error or wrong answer.
package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/ringdht/ringdht/pkg/client"
)

const maxRounds, keysPerRound = 2000, 12

var ctx = context.Background()

func main() {
	direct := must(client.Dial(ctx, os.Args[1]))
	routed := must(client.Dial(ctx, os.Args[1], client.WithOverlayRoute()))
	open, closed := context.WithCancel(ctx)
	go func() {
		_, _ = io.Copy(io.Discard, os.Stdin)
		closed()
	}()
	want := map[string]string{}
	for round := 0; round < maxRounds && open.Err() == nil; round++ {
		records(direct.Table("released"), routed.Table("released"), round, want)
		file(direct, routed, round)
		direct, routed = routed, direct
		fmt.Println("round", round)
	}
	got := map[string]string{}
	for record, err := range direct.Table("released").Scan(ctx, client.Filter{}) {
		got[must(record, err).Key] = record.Value("value")
	}
	expect(maps.Equal(got, want), "a scan has %d records, not these %d", len(got), len(want))
	tables := must(direct.Tables(ctx))
	i := slices.IndexFunc(tables, func(t client.TableInfo) bool { return t.Name == "released" })
	expect(i >= 0 && tables[i].Records == len(want), "the tables are %+v, with %d records written", tables, len(want))
}

func records(writer, reader client.Table, round int, want map[string]string) {
	var keys []string
	for i := range keysPerRound {
		key, value := fmt.Sprint("key ", (round*5+i)%200), fmt.Sprint("round ", round)
		must(writer.Put(ctx, key, map[string]string{"value": value}))
		keys, want[key] = append(keys, key), value
	}
	for i, record := range must(reader.GetMany(ctx, keys)) {
		expect(record.Value("value") == want[keys[i]], "%s is %q, not %q", keys[i], record.Values, want[keys[i]])
	}
	must(writer.Delete(ctx, keys[0]))
	delete(want, keys[0])
	_, err := reader.Get(ctx, keys[0])
	expect(errors.Is(err, client.ErrNotFound), "a get after a delete: %v", err)
}

func file(writer, reader *client.Client, round int) {
	text := strings.Repeat(fmt.Sprintf("%9d\n", round), 15_000)
	must(writer.StoreFile(ctx, "rounds.txt", strings.NewReader(text), int64(len(text))))
	var got bytes.Buffer
	must(0, must(reader.OpenFile(ctx, "rounds.txt")).CopyTo(ctx, &got))
	expect(got.String() == text, "the file of round %d came back changed", round)
}

func must[T any](value T, err error) T {
	expect(err == nil, "%v", err)
	return value
}

func expect(ok bool, format string, args ...any) {
	if !ok {
		panic(fmt.Sprintf(format, args...))
	}
}
