// Command reader is built on a released client. It reads the table "main" without a
// pause, and ends at the first error. It prints each shape of record that it comes to see.
// With the argument "scan" it also scans, and with "write" it also puts.
package main

import (
	"context"
	"fmt"
	"log"
	"os"
	"strings"
	"sync"

	"github.com/ringdht/ringdht/pkg/client"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	ctx, server, key, also := context.Background(), os.Args[1], os.Args[2], os.Args[3]
	c, err := client.Dial(ctx, server)
	check(err)
	table := c.Table("main")
	var printed sync.Map
	show := func(line string) {
		if _, again := printed.LoadOrStore(line, true); !again {
			fmt.Println(line)
		}
	}
	for range 4 {
		go func() {
			for {
				r, err := table.Get(ctx, key)
				check(err)
				show("get " + strings.Join(r.Values[1:], ","))
			}
		}()
	}
	for also == "write" {
		_, err := table.Put(ctx, "written", map[string]string{"value": "by the release"})
		check(err)
	}
	for {
		rows := 0
		for _, err := range table.Scan(ctx, client.Filter{}) {
			check(err)
			rows++
		}
		show(fmt.Sprint("scan ", rows))
	}
}
