// Package testport hands tests the ports that they name on a command line. No program links it.
package testport

import (
	"fmt"
	"net"
	"os"
	"runtime"
	"sync/atomic"
	"syscall"
)

// The range lies below the one that the system hands out by itself, so a port stays
// free until its process binds it, and while that process is being restarted.
const first, count = 10000, 20000

var tried atomic.Int64

// Next returns a port that is free on loopback, for UDP and for TCP, and that this
// process has not been given before.
func Next() int {
	for range count {
		// Test programs that run side by side start far apart.
		if port := first + (os.Getpid()*499+int(tried.Add(1)))%count; free(fmt.Sprint("127.0.0.1:", port)) {
			return port
		}
	}
	panic("no port is free")
}

func free(address string) bool {
	// A child that was forked now would hold the socket open until its exec.
	// On other systems package net takes this lock itself.
	if runtime.GOOS == "linux" {
		syscall.ForkLock.RLock()
		defer syscall.ForkLock.RUnlock()
	}
	udp, err := net.ListenPacket("udp", address)
	if err != nil || udp.Close() != nil {
		return false
	}
	tcp, err := net.Listen("tcp", address)
	return err == nil && tcp.Close() == nil
}
