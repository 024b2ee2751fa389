package node_test

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/ringdht/ringdht/pkg/node"
)

// The zero Config is a DHT of one peer, in memory.
func Example() {
	ctx := context.Background()
	n, err := node.Start(ctx, node.Config{})
	if err != nil {
		panic(err)
	}
	defer func() { _ = n.Close() }()
	if err := n.Ready(ctx); err != nil {
		panic(err)
	}

	notes := n.Client().Table("notes")
	if _, err := notes.Put(ctx, "today", map[string]string{"value": "buy milk"}); err != nil {
		panic(err)
	}
	today, err := notes.Get(ctx, "today")
	fmt.Println(today.Value("value"), err)
	// Output: buy milk <nil>
}

// The same program runs on the hosts a, b and c, and any one of them may die.
func Example_threeHosts() {
	ctx := context.Background()
	secret, err := os.ReadFile("/etc/myapp/secret")
	if err != nil {
		panic(err)
	}
	n, err := node.Start(ctx, node.Config{Hosts: []string{"a", "b", "c"}, Dir: "/var/lib/myapp/dht", Secret: secret, Logger: slog.Default()})
	if err != nil {
		panic(err)
	}
	defer func() { _ = n.Close() }()
	if err := n.Ready(ctx); err != nil {
		panic(err)
	}
	// Use n.Client() until the program ends, or n.Done() says that the node has failed.
}
