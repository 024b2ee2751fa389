package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"os"
	"strings"
	"time"

	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/node"
)

// startDHT stands in for a DHT that runs elsewhere, with two of the countries that `dhtctl up` has.
func startDHT() (server string, stop func()) {
	ctx := context.Background()
	n, err := node.Start(ctx, node.Config{})
	if err != nil {
		log.Fatal(err)
	}
	if err := n.Ready(ctx); err != nil {
		log.Fatal(err)
	}
	countries := n.Client().Table("main")
	if _, err := countries.Create(ctx, client.Schema{Columns: []string{"Short Name", "Currency Unit"}, Key: []string{"Short Name"}}); err != nil {
		log.Fatal(err)
	}
	for name, currency := range map[string]string{"Aruba": "Aruban florin", "Republic of Iceland": "Iceland krona"} {
		if _, err := countries.Put(ctx, name, map[string]string{"Currency Unit": currency}); err != nil {
			log.Fatal(err)
		}
	}
	return n.Servers(), func() { _ = n.Close() }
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
	fmt.Println(aruba.Value("Currency Unit"))

	notes := dht.Table("notes")
	if _, err := notes.Put(ctx, "today", map[string]string{"value": "buy milk"}); err != nil {
		panic(err)
	}
	_, err = notes.Get(ctx, "tomorrow")
	fmt.Println(errors.Is(err, client.ErrNotFound))
	// Output:
	// Aruban florin
	// true
}

// A session lasts for half an hour after its last use.
func Example_session() {
	server, stop := startDHT()
	defer stop()

	ctx := context.Background()
	dht, err := client.Dial(ctx, server)
	if err != nil {
		panic(err)
	}
	defer func() { _ = dht.Close() }()
	sessions := dht.Table("sessions")

	// Logging in.
	login := client.PutOptions{If: client.IfAbsent(), TTL: 30 * time.Minute}
	if _, err := sessions.PutWith(ctx, "7f3a9c", map[string]string{"value": "ada"}, login); err != nil {
		panic(err)
	}

	// Each request.
	session, err := sessions.Get(ctx, "7f3a9c")
	if err != nil {
		panic(err)
	}
	fmt.Println(session.Value("value"), "has", session.TTL.Round(10*time.Minute))
	if _, err := sessions.Expire(ctx, "7f3a9c", 30*time.Minute, client.Condition{}); err != nil {
		panic(err)
	}

	// Logging out. A request that comes late cannot renew what is gone.
	if _, err := sessions.Delete(ctx, "7f3a9c"); err != nil {
		panic(err)
	}
	_, err = sessions.Expire(ctx, "7f3a9c", 30*time.Minute, client.Condition{})
	fmt.Println("gone:", errors.Is(err, client.ErrNotFound))
	// Output:
	// ada has 30m0s
	// gone: true
}

// A lock is a record with a time to live, and its version is a fencing token: what
// the lock guards refuses a token below the highest that it has seen. That stops a
// holder who was paused for longer than its lock lasted.
func Example_lock() {
	server, stop := startDHT()
	defer stop()

	ctx := context.Background()
	dht, err := client.Dial(ctx, server)
	if err != nil {
		panic(err)
	}
	defer func() { _ = dht.Close() }()
	locks := dht.Table("locks")

	acquire := func(holder string, ttl time.Duration) client.Version {
		for {
			lock, err := locks.PutWith(ctx, "printer", map[string]string{"value": holder}, client.PutOptions{If: client.IfAbsent(), TTL: ttl})
			if err == nil {
				return lock.Version
			}
			if !errors.Is(err, client.ErrConflict) {
				panic(err)
			}
			time.Sleep(10 * time.Millisecond)
		}
	}
	var highest client.Version
	printer := func(token client.Version, job string) {
		if token < highest {
			fmt.Println("refused:", job)
			return
		}
		highest = token
		fmt.Println("printed:", job)
	}

	ada := acquire("ada", 50*time.Millisecond) // and then she stalls
	bob := acquire("bob", time.Minute)         // which waits until her lock has expired
	printer(bob, "Bob's letter")
	printer(ada, "Ada's letter")

	_, err = locks.DeleteIf(ctx, "printer", client.IfVersion(ada))
	fmt.Println("Ada releases Bob's lock:", !errors.Is(err, client.ErrConflict))

	// Renewing gives the lock a new version, by which it is then released.
	renewed, err := locks.Expire(ctx, "printer", time.Minute, client.IfVersion(bob))
	if err == nil {
		_, err = locks.DeleteIf(ctx, "printer", client.IfVersion(renewed.Version))
	}
	fmt.Println("Bob releases it:", err == nil)
	// Output:
	// printed: Bob's letter
	// refused: Ada's letter
	// Ada releases Bob's lock: false
	// Bob releases it: true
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
