// Command solution is a complete answer to docs/exercise.md. It uses only Go's
// standard library, and nothing of the rest of ringdht.
//
//	solution server PORT
//	solution peer SERVER-IP SERVER-PORT
//
// Read message.go, server.go, peer.go and commands.go, in that order.
package main

import (
	"errors"
	"log"
	"os"
)

func main() {
	log.SetFlags(0)
	err := errors.New("usage: solution server PORT, or: solution peer SERVER-IP SERVER-PORT")
	switch args := os.Args[1:]; {
	case len(args) == 2 && args[0] == "server":
		err = runServer(args[1])
	case len(args) == 3 && args[0] == "peer":
		err = runPeer(args[1], args[2])
	}
	if err != nil {
		log.Fatal(err)
	}
}
