package wiretest

import (
	"bytes"
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"
)

const (
	headerSize = 36
	sealedBit  = 0x80

	typeData, typeWelcome, typeRefused                   = 1, 2, 3
	frameMessage, frameFragment, frameLastPart, frameAck = 1, 2, 3, 4
	roleRequest, roleFailure                             = 0, 2
)

var be = binary.BigEndian

type channel [16]byte

type header struct {
	Magic          [3]byte
	Type           byte
	Channel        channel
	Number, Cookie uint64
}

type message struct {
	_          struct{} `cbor:",toarray"`
	Kind, Role uint8
	ID         uint64
	Body       cbor.RawMessage
}

type failure struct {
	Reason  string `cbor:"reason"`
	Message string `cbor:"message"`
}

func (f failure) Error() string { return f.Reason + ": " + f.Message }

// client is the least that docs/wire.md asks for: one request at a time, never
// sent by the stream, and repeated until it is answered.
type client struct {
	socket *net.UDPConn
	secret []byte
	// out has our channel to each address, and in the others' channels to us.
	out      map[netip.AddrPort]*header
	in       map[channel]*stream
	welcomes header
	lastID   uint64
	// log has every datagram, sent or received.
	log [][]byte
}

// stream takes fragments only in order, and leaves the rest to be sent again.
type stream struct {
	cookie, largest, next uint64
	assembly              []byte
}

func newClient(socket *net.UDPConn, secret []byte) *client {
	return &client{socket: socket, secret: secret, out: map[netip.AddrPort]*header{}, in: map[channel]*stream{}, welcomes: *newChannel(typeWelcome)}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newChannel(kind byte) *header {
	h := &header{Magic: [3]byte{'R', 'D', 1}, Type: kind}
	must(rand.Read(h.Channel[:]))
	return h
}

func channelKey(secret []byte, ch channel) []byte {
	return must(hkdf.Key(sha256.New, secret, []byte("ringdht 1"), string(ch[:]), 32))
}

func (c *client) cipher(h header) (_ cipher.AEAD, nonce []byte) {
	return must(cipher.NewGCM(must(aes.NewCipher(channelKey(c.secret, h.Channel))))), be.AppendUint64(make([]byte, 4), h.Number)
}

func (c *client) send(to netip.AddrPort, h *header, payload []byte) error {
	if h.Number++; c.secret != nil {
		h.Type |= sealedBit
	}
	head := must(binary.Append(nil, be, h))
	if c.secret != nil {
		aead, nonce := c.cipher(*h)
		payload = aead.Seal(nil, nonce, payload, head)
	}
	datagram := slices.Concat(head, payload)
	c.log = append(c.log, datagram)
	_, err := c.socket.WriteToUDPAddrPort(datagram, to)
	return err
}

// post sends a frame, or a knock in its place while the channel has no cookie.
func (c *client) post(to netip.AddrPort, kind byte, body []byte) error {
	if c.out[to] == nil {
		c.out[to] = newChannel(typeData)
	}
	if c.out[to].Cookie == 0 {
		return c.send(to, c.out[to], nil)
	}
	return c.send(to, c.out[to], append(be.AppendUint16([]byte{kind}, uint16(len(body))), body...))
}

// call sends a request until its reply comes, and decodes that into reply.
func (c *client) call(to netip.AddrPort, kind uint8, body, reply any) error {
	c.lastID++
	request := must(cbor.Marshal(message{Kind: kind, Role: roleRequest, ID: c.lastID, Body: must(cbor.Marshal(body))}))
	for range 100 {
		if err := errors.Join(c.post(to, frameMessage, request), c.socket.SetReadDeadline(time.Now().Add(100*time.Millisecond))); err != nil {
			return err
		}
		for {
			messages, err := c.receive()
			if errors.Is(err, os.ErrDeadlineExceeded) || errors.Is(err, errWelcomed) {
				break
			} else if err != nil {
				return err
			}
			if i := slices.IndexFunc(messages, func(m message) bool { return m.ID == c.lastID }); i >= 0 {
				return messages[i].decode(reply)
			}
		}
	}
	return fmt.Errorf("no answer from %s", to)
}

func (m message) decode(reply any) error {
	if m.Role != roleFailure {
		return cbor.Unmarshal(m.Body, reply)
	}
	var f failure
	if err := cbor.Unmarshal(m.Body, &f); err != nil {
		return err
	}
	return f
}

var errWelcomed = errors.New("a channel has opened")

// receive reads one datagram, and returns the messages that it completes.
func (c *client) receive() ([]message, error) {
	datagram := make([]byte, 1400)
	size, from, err := c.socket.ReadFromUDPAddrPort(datagram)
	if err != nil {
		return nil, err
	}
	var h header
	if _, err = binary.Decode(datagram[:size], be, &h); err != nil {
		return nil, err
	}
	c.log = append(c.log, datagram[:size])
	payload := datagram[headerSize:size]
	if h.Type == typeRefused {
		return nil, fmt.Errorf("refusal %d", h.Cookie)
	}
	if c.secret != nil {
		aead, nonce := c.cipher(h)
		if payload, err = aead.Open(nil, nonce, payload, datagram[:headerSize]); err != nil {
			return nil, err
		}
	}
	if h.Type&^sealedBit == typeWelcome {
		if ours := c.out[from]; ours != nil && ours.Cookie == 0 && bytes.HasPrefix(payload, ours.Channel[:]) {
			ours.Cookie = h.Cookie
			return nil, errWelcomed
		}
		return nil, nil
	}
	if c.in[h.Channel] == nil {
		c.in[h.Channel] = &stream{cookie: be.Uint64([]byte(rand.Text()))}
	}
	if c.welcomes.Cookie = c.in[h.Channel].cookie; h.Cookie != c.welcomes.Cookie {
		return nil, c.send(from, &c.welcomes, be.AppendUint64(h.Channel[:], h.Number))
	}
	return c.readFrames(from, h, payload)
}

func (c *client) readFrames(from netip.AddrPort, h header, frames []byte) (messages []message, err error) {
	in, owed := c.in[h.Channel], false
	in.largest = max(in.largest, h.Number)
	for len(frames) > 0 {
		kind, end := frames[0], 3+int(be.Uint16(frames[1:]))
		body := frames[3:end]
		frames = frames[end:]
		if kind == frameFragment || kind == frameLastPart {
			body, owed = in.take(be.Uint64(body), body[8:], kind == frameLastPart), true
		} else if kind != frameMessage {
			continue
		}
		if len(body) > 0 {
			messages = append(messages, message{})
			err = errors.Join(err, cbor.Unmarshal(body, &messages[len(messages)-1]))
		}
	}
	if owed {
		err = errors.Join(err, c.post(from, frameAck, be.AppendUint64(be.AppendUint64(h.Channel[:8:8], in.largest), in.next)))
	}
	return messages, err
}

// take returns the message that a fragment completes, if any.
func (s *stream) take(number uint64, data []byte, last bool) (whole []byte) {
	if number != s.next {
		return nil
	}
	if s.next, s.assembly = s.next+1, append(s.assembly, data...); last {
		whole, s.assembly = s.assembly, nil
	}
	return whole
}
