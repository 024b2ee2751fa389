package main

import (
	"errors"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"time"
)

// flow is a TCP connection with CUBIC, across a site's line.
type flow struct {
	sender, receiver *net.TCPConn
	arrived          atomic.Int64
}

func (f *flow) Write(p []byte) (int, error) {
	f.arrived.Add(int64(len(p)))
	return len(p), nil
}

// close resets the connection, so that what is buffered does not load the line later.
func (f *flow) close() error {
	return errors.Join(f.sender.SetLinger(0), f.sender.Close(), f.receiver.Close())
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

// useCubic is set before a connection opens: one that starts with BBR stays paced.
func useCubic(_, _ string, raw syscall.RawConn) (err error) {
	return errors.Join(raw.Control(func(fd uintptr) {
		err = syscall.SetsockoptString(int(fd), syscall.IPPROTO_TCP, syscall.TCP_CONGESTION, "cubic")
	}), err)
}

func (s *site) connect(d direction) (*flow, error) {
	var listener net.Listener
	if err := s.server.Inside(func() (err error) {
		config := net.ListenConfig{Control: useCubic}
		config.SetMultipathTCP(false)
		listener, err = config.Listen(s.rig.ctx, "tcp4", s.server.Addr+":0")
		return err
	}); err != nil {
		return nil, err
	}
	defer func() { _ = listener.Close() }() // it has served
	var near net.Conn
	if err := s.client.Inside(func() (err error) {
		near, err = (&net.Dialer{Control: useCubic, Timeout: patience}).DialContext(s.rig.ctx, "tcp4", listener.Addr().String())
		return err
	}); err != nil {
		return nil, err
	}
	far, err := listener.Accept()
	if err != nil {
		return nil, errors.Join(err, near.Close())
	}
	if d == downward {
		near, far = far, near
	}
	return &flow{sender: near.(*net.TCPConn), receiver: far.(*net.TCPConn)}, nil
}

// timeTCP returns the seconds that TCP takes to connect and move the file's size.
func (s *site) timeTCP() (float64, error) {
	began := time.Now()
	f, err := s.connect(upward)
	if err != nil {
		return 0, err
	}
	go func() { _, _ = io.CopyN(f.sender, zeros{}, s.size) }() // a failure shows at the receiver
	if err = f.receiver.SetDeadline(began.Add(patience)); err == nil {
		_, err = io.CopyN(f, f.receiver, s.size)
	}
	return time.Since(began).Seconds(), errors.Join(err, f.close())
}

// whileTCP runs flows for as long as work takes, and returns their mean Mbit/s.
func (s *site) whileTCP(d direction, n int, work func() error) (mean float64, err error) {
	var flows []*flow
	defer func() {
		for _, f := range flows {
			err = errors.Join(err, f.close())
		}
	}()
	for range n {
		f, err := s.connect(d)
		if err != nil {
			return 0, err
		}
		flows = append(flows, f)
	}
	began := time.Now()
	for _, f := range flows { // both copies end when the flow is closed
		go func() { _, _ = io.Copy(f.sender, zeros{}) }()
		go func() { _, _ = io.Copy(f, f.receiver) }()
	}
	err = work()
	for _, f := range flows {
		mean += float64(f.arrived.Load()) * 8 / 1e6 / time.Since(began).Seconds() / float64(n)
	}
	return mean, err
}
