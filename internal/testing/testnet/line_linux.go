package testnet

import (
	"errors"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// Mbit is a megabit a second, as a Shape's Rate.
const Mbit = 1_000_000 / 8

const ethernetHeader = 14

// Shape is what a line does to packets, in each direction.
type Shape struct {
	// Rate is in bytes a second, and Queue in bytes. With no Rate there is no queue.
	Rate, Queue int
	Delay       time.Duration
	// MTU, unless it is zero, is the largest IP packet. Larger ones vanish unannounced.
	MTU int
}

// Line joins a host to the bridge through this process, by two tap devices. Unlike
// a queue on the host's own device, it is one that the host's TCP cannot see, and
// it needs no netem, which many kernels lack.
type Line struct {
	// Up and Down count the bytes that came to the line, from the host and for it.
	Up, Down atomic.Int64

	shape atomic.Pointer[Shape]
	taps  [2]*os.File
}

func newLine(host, bridge Namespace, port string, shape Shape) (l *Line, err error) {
	l = &Line{}
	if l.taps[0], err = openTap(host, "eth0"); err != nil {
		return nil, err
	}
	if l.taps[1], err = openTap(bridge, port); err != nil {
		return nil, errors.Join(err, l.taps[0].Close())
	}
	l.Set(shape)
	go l.carry(l.taps[0], l.taps[1], &l.Up)
	go l.carry(l.taps[1], l.taps[0], &l.Down)
	return l, nil
}

func openTap(n Namespace, name string) (tap *os.File, err error) {
	err = n.Inside(func() error {
		request, err := unix.NewIfreq(name)
		if err != nil {
			return err
		}
		fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_CLOEXEC|unix.O_NONBLOCK, 0)
		if err != nil {
			return os.NewSyscallError("open /dev/net/tun", err)
		}
		request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
		if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
			return errors.Join(err, unix.Close(fd))
		}
		tap = os.NewFile(uintptr(fd), name)
		return nil
	})
	return tap, err
}

// Set changes the line's shape.
func (l *Line) Set(shape Shape) { l.shape.Store(&shape) }

func (l *Line) close() error { return errors.Join(l.taps[0].Close(), l.taps[1].Close()) }

type frame struct {
	data []byte
	due  time.Time
}

// carry runs one direction until the line is closed.
func (l *Line) carry(from, to *os.File, count *atomic.Int64) {
	onTheWay := make(chan frame, 1<<14)
	defer close(onTheWay)
	go func() {
		for f := range onTheWay {
			time.Sleep(time.Until(f.due))
			_, _ = to.Write(f.data) // a device that is down loses it
		}
	}()
	var idleAt time.Time
	for buffer := make([]byte, 1<<16); ; {
		n, err := from.Read(buffer)
		if err != nil {
			return
		}
		count.Add(int64(n))
		s, now := l.shape.Load(), time.Now()
		wait := max(idleAt.Sub(now), 0)
		if s.Rate > 0 {
			wait += time.Duration(n) * time.Second / time.Duration(s.Rate)
		}
		if s.MTU > 0 && n-ethernetHeader > s.MTU || wait.Seconds()*float64(s.Rate) > float64(s.Queue) {
			continue
		}
		idleAt = now.Add(wait)
		onTheWay <- frame{data: slices.Clone(buffer[:n]), due: idleAt.Add(s.Delay)}
	}
}
