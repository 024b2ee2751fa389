package main

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"time"
)

// A sink is the least that keeps a copy of a file: a process that reads one TCP
// connection into memory, and says so with a byte. To a second connection it sends
// the copy back.

const sinkFlag = "sink"

func serveSink(size int64) error {
	listener, err := net.Listen("tcp4", net.JoinHostPort(loopback, "0"))
	if err != nil {
		return err
	}
	fmt.Println(listener.Addr())
	up, err := listener.Accept()
	if err != nil {
		return err
	}
	kept := make([]byte, size)
	if _, err := io.ReadFull(up, kept); err != nil {
		return err
	}
	if _, err := up.Write([]byte{1}); err != nil {
		return err
	}
	down, err := listener.Accept()
	if err != nil {
		return err
	}
	_, err = down.Write(kept)
	return errors.Join(err, down.Close())
}

// copyByTCP sends a file to three sinks at once, and fetches it from the first into another file.
func (r *rig) copyByTCP(path, copied string, size int64) (stored, fetched time.Duration, err error) {
	self, err := os.Executable()
	if err != nil {
		return 0, 0, err
	}
	addrs := make([]string, standard.backups+1)
	for i := range addrs {
		p, err := r.start(nil, self, fmt.Sprintf("-%s=%d", sinkFlag, size))
		if err == nil {
			addrs[i], err = p.line()
		}
		if err != nil {
			return 0, 0, err
		}
	}
	start, errs := time.Now(), make([]error, len(addrs))
	var senders sync.WaitGroup
	for i, addr := range addrs {
		senders.Go(func() { errs[i] = exchange(addr, path, os.O_RDONLY, send) })
	}
	senders.Wait()
	if stored = time.Since(start); errors.Join(errs...) != nil {
		return 0, 0, errors.Join(errs...)
	}
	err = exchange(addrs[0], copied, os.O_WRONLY|os.O_CREATE, receive)
	return stored, time.Since(start) - stored, err
}

func exchange(addr, path string, mode int, work func(net.Conn, *os.File) error) error {
	file, err := os.OpenFile(path, mode, 0o600)
	if err != nil {
		return err
	}
	conn, err := net.Dial("tcp4", addr)
	if err == nil {
		err = errors.Join(work(conn, file), conn.Close())
	}
	return errors.Join(err, file.Close())
}

func send(conn net.Conn, file *os.File) error {
	_, err := io.Copy(conn, file)
	if err == nil {
		_, err = conn.Read(make([]byte, 1))
	}
	return err
}

func receive(conn net.Conn, file *os.File) error {
	_, err := io.Copy(file, conn)
	return errors.Join(err, file.Sync())
}
