package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"time"

	"github.com/ringdht/ringdht/internal/testing/testnet"
	"github.com/ringdht/ringdht/internal/text"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// The network scenario runs between namespaces. Its links set the pace rather than
// the machine, and each takes seconds, so every figure is of one run.

var (
	nearLine = testnet.Shape{Rate: 20 * testnet.Mbit, Queue: 30_000, Delay: 10 * time.Millisecond}
	farLine  = testnet.Shape{Rate: 20 * testnet.Mbit, Queue: 30_000, Delay: 40 * time.Millisecond}
	deepLine = testnet.Shape{Rate: 2 * testnet.Mbit, Queue: 2 * 2 * testnet.Mbit, Delay: 10 * time.Millisecond}

	megabits = unit{" Mbit/s", 1}
	times    = unit{"×", 2}
)

// bytesPerRow makes a file of 20 MB at the full size.
const bytesPerRow = 20

func measureNetwork(r *rig) (rows []row, err error) {
	if os.Geteuid() != 0 || !installed("ip") {
		fmt.Fprintln(os.Stderr, "  skipped: it needs root and iproute2")
		return nil, nil
	}
	for _, measure := range []func(*rig) ([]row, error){measureNearLine, measureFarLine, measureShapedHosts, measureDeepQueues} {
		measured, err := within(r, measure)
		if err != nil {
			return nil, err
		}
		rows = append(rows, measured...)
	}
	return rows, nil
}

// site is a standard DHT and a client, each process on a host of its own, and a file.
type site struct {
	rig            *rig
	server, client testnet.Host
	path           string
	size           int64
	sum            []byte
}

// sitePort is free on every host, since each is new.
const sitePort = "1500"

// newSite puts the client behind a line, and the peers too unless theirs is nil.
func (r *rig) newSite(clientLine testnet.Shape, peerLine *testnet.Shape, size int) (s *site, err error) {
	lan, err := testnet.NewLAN()
	r.atEnd(func() { _ = lan.Close() }) // nothing more could be done
	if err != nil {
		return nil, err
	}
	s = &site{rig: r, size: int64(size)}
	if s.client, err = lan.AddHost(&clientLine); err != nil {
		return nil, err
	}
	if s.server, err = lan.AddHost(nil); err != nil {
		return nil, err
	}
	if _, err = s.startDaemon(s.server, "dhtserver", sitePort); err != nil {
		return nil, err
	}
	d := &dht{shape: standard}
	for i := range d.peers {
		h, err := lan.AddHost(peerLine)
		if err != nil {
			return nil, err
		}
		peer, err := s.startDaemon(h, "dhtpeer", s.server.Addr, sitePort, "--json", "--register", fmt.Sprintf("%s,%s,%s", text.NthName(i), h.Addr, sitePort))
		if err != nil {
			return nil, err
		}
		d.members = append(d.members, peer)
	}
	hash := sha256.New()
	s.path, err = r.writeFile("random.bin", func(w io.Writer) error {
		_, err := io.CopyN(io.MultiWriter(w, hash), rand.NewChaCha8([32]byte{}), s.size)
		return err
	})
	s.sum = hash.Sum(nil)
	return s, errors.Join(err, d.setUp())
}

func (s *site) start(h testnet.Host, program string, args ...string) (p *process, err error) {
	err = h.Inside(func() (err error) {
		p, err = s.rig.start(nil, s.rig.program(program), append(args, "--trace", "off")...)
		return err
	})
	return p, err
}

func (s *site) startDaemon(h testnet.Host, program string, args ...string) (*process, error) {
	p, err := s.start(h, program, args...)
	if err == nil {
		_, err = p.line()
	}
	return p, err
}

// ctl runs dhtctl on the client's host, and returns its time.
func (s *site) ctl(args ...string) (time.Duration, error) {
	began := time.Now()
	p, err := s.start(s.client, "dhtctl", append(args, "--server", s.server.Addr+":"+sitePort, "--json")...)
	if err == nil {
		err = p.wait()
	}
	return time.Since(began), err
}

// direction is up from the client, or down to it.
type direction bool

const (
	upward   direction = true
	downward direction = false
)

// directions stores the file before it is requested.
var directions = []direction{upward, downward}

func (s *site) describe(d direction) string {
	command := "request"
	if d == upward {
		command = "store-file"
	}
	return fmt.Sprintf("`dhtctl %s` of %g MB", command, float64(s.size)/1e6)
}

// transfer moves the file, and returns the seconds and the share of its size that
// came to the client's line, headers and all.
func (s *site) transfer(d direction) (took, cost float64, err error) {
	counter, args := &s.client.Line.Up, []string{"store-file", s.path}
	copied := filepath.Join(s.rig.dir, "copy.bin")
	if d == downward {
		counter, args = &s.client.Line.Down, []string{"request", filepath.Base(s.path), "-o", copied}
	}
	before := counter.Load()
	spent, err := s.ctl(args...)
	if err == nil && d == downward {
		err = errors.Join(checkFile(copied, s.sum), os.Remove(copied))
	}
	return spent.Seconds(), float64(counter.Load()-before) / float64(s.size), err
}

func once(name string, u unit, value float64) *figure {
	return &figure{name: name, unit: u, samples: []float64{value}}
}

// besideTCP gives the time of each transfer against TCP's, and the bytes that it sends.
func (s *site) besideTCP(line string, bound float64) (rows []row, err error) {
	tcp, err := s.timeTCP()
	if err != nil {
		return nil, err
	}
	for _, d := range directions {
		took, cost, err := s.transfer(d)
		if err != nil {
			return nil, err
		}
		rows = append(rows,
			row{what: s.describe(d) + " at " + line, ours: *once("", seconds, took), rival: once("TCP cubic", seconds, tcp), target: target{atMost, bound}},
			row{what: "bytes sent for each byte of that file", ours: *once("", times, cost), target: target{atMost, 1.15}})
	}
	return rows, nil
}

func measureNearLine(r *rig) ([]row, error) {
	s, err := r.newSite(nearLine, nil, r.rows*bytesPerRow)
	if err != nil {
		return nil, err
	}
	rows, err := s.besideTCP("20 Mbit/s, 20 ms, a queue of 30 kB", 1.2)
	if err != nil {
		return nil, err
	}
	// The flows run for as long as the file takes on the empty line.
	amongFour, err := s.whileTCP(upward, 4, func() error { return r.pause(time.Duration(s.size) * time.Second / time.Duration(nearLine.Rate)) })
	if err != nil {
		return nil, err
	}
	for _, d := range directions {
		kept, err := s.whileTCP(d, 1, func() error {
			_, _, err := s.transfer(d)
			return err
		})
		if err != nil {
			return nil, err
		}
		rows = append(rows, row{
			what: "a cubic flow beside " + s.describe(d) + " on that line", ours: *once("", megabits, kept),
			rival: once("among four cubic flows", megabits, amongFour), target: target{atLeast, 0.6},
		})
	}
	return rows, nil
}

func measureFarLine(r *rig) ([]row, error) {
	s, err := r.newSite(farLine, nil, r.rows*bytesPerRow)
	if err != nil {
		return nil, err
	}
	rows, err := s.besideTCP("20 Mbit/s, 80 ms, a queue of 30 kB", 1.5)
	if err != nil {
		return nil, err
	}
	// What a get takes with no delay is the start of the process, and no round trip.
	var fastest [2]time.Duration
	for i, shape := range []testnet.Shape{farLine, {}} {
		s.client.Line.Set(shape)
		fastest[i] = patience
		for range 5 {
			took, err := s.ctl("get", "Aruba")
			if err != nil {
				return nil, err
			}
			fastest[i] = min(fastest[i], took)
		}
	}
	trips := (fastest[0] - fastest[1]).Round(2*farLine.Delay) / (2 * farLine.Delay)
	return append(rows, row{what: "round trips of one `dhtctl get`, from its time at 80 ms", ours: *once("", count, float64(trips)), target: target{atMost, 4}}), nil
}

func measureShapedHosts(r *rig) ([]row, error) {
	s, err := r.newSite(nearLine, &nearLine, r.rows*bytesPerRow)
	if err != nil {
		return nil, err
	}
	_, cost, err := s.transfer(upward)
	return []row{{what: "bytes sent for each byte of " + s.describe(upward) + ", every host at 20 Mbit/s", ours: *once("", times, cost), target: target{atMost, 1.15}}}, err
}

func measureDeepQueues(r *rig) ([]row, error) {
	s, err := r.newSite(deepLine, &deepLine, r.rows*bytesPerRow/5)
	if err != nil {
		return nil, err
	}
	// The first file makes two tables, each of which is a change of the view.
	small, err := r.writeFile("empty.bin", func(io.Writer) error { return nil })
	if err == nil {
		_, err = s.ctl("store-file", small)
	}
	before, beforeErr := s.epoch()
	for _, d := range directions {
		if err == nil {
			_, _, err = s.transfer(d)
		}
	}
	after, afterErr := s.epoch()
	what := "changes of the view during " + s.describe(upward) + " and its `request`, every host at 2 Mbit/s with a queue of 2 s"
	return []row{{what: what, ours: *once("", count, float64(after-before)), target: target{atMost, 0}}}, errors.Join(err, beforeErr, afterErr)
}

func (s *site) epoch() (epoch int, err error) {
	err = s.server.Inside(func() error {
		c, err := client.Dial(s.rig.ctx, s.server.Addr+":"+sitePort)
		if err != nil {
			return err
		}
		status, err := c.Status(s.rig.ctx)
		epoch = int(protocol.RefOf(status.View).Epoch)
		return errors.Join(err, c.Close())
	})
	return epoch, err
}
