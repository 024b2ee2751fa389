package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/pkg/client"
)

// startDHT stands in for `dhtctl up 3`.
func startDHT() (server string, stop func()) {
	dht, err := up.Start(context.Background(), up.Config{Peers: 3, Backups: 2})
	if err != nil {
		log.Fatal(err)
	}
	return dht.Addr(), func() { _ = dht.Close() }
}

func Example() {
	server, stop := startDHT()
	defer stop()

	ctx := context.Background()
	dht, err := client.Dial(ctx, server)
	if err != nil {
		panic(err)
	}
	defer func() { _ = dht.Close() }()

	aruba, err := dht.Table("main").Get(ctx, "Aruba")
	if err != nil {
		panic(err)
	}
	fmt.Println(aruba.Value("Currency Unit"), "at pos", aruba.Pos)

	notes := dht.Table("notes")
	if _, err := notes.Put(ctx, "today", map[string]string{"value": "buy milk"}); err != nil {
		panic(err)
	}
	_, err = notes.Get(ctx, "tomorrow")
	fmt.Println(errors.Is(err, client.ErrNotFound))
	// Output:
	// Aruban florin at pos 138
	// true
}

func ExampleTable_Scan() {
	server, stop := startDHT()
	defer stop()

	ctx := context.Background()
	dht, err := client.Dial(ctx, server)
	if err != nil {
		panic(err)
	}
	defer func() { _ = dht.Close() }()

	for record, err := range dht.Table("main").Scan(ctx, client.Filter{Contains: "iceland"}) {
		if err != nil {
			panic(err)
		}
		fmt.Println(record.Key)
	}
	// Output: Republic of Iceland
}

func ExampleClient_StoreFile() {
	server, stop := startDHT()
	defer stop()

	ctx := context.Background()
	dht, err := client.Dial(ctx, server)
	if err != nil {
		panic(err)
	}
	defer func() { _ = dht.Close() }()

	poem := strings.NewReader("around the ring\n")
	if _, err := dht.StoreFile(ctx, "poem.txt", poem, poem.Size()); err != nil {
		panic(err)
	}
	file, err := dht.OpenFile(ctx, "poem.txt")
	if err != nil {
		panic(err)
	}
	if err := file.CopyTo(ctx, os.Stdout); err != nil {
		panic(err)
	}
	// Output: around the ring
}
