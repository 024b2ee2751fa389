package transport

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/hkdf"
	"crypto/sha256"
	"encoding/binary"
	"math/rand/v2"
	"net/netip"
)

const tagBytes = 16

// sealer derives a key for each channel. Channel ids are 128 random bits and
// datagram numbers only grow, so no key meets a nonce twice, in any process.
type sealer struct {
	root  []byte
	nonce [12]byte
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func newSealer(secret []byte) *sealer {
	if len(secret) == 0 {
		return nil
	}
	return &sealer{root: must(hkdf.Extract(sha256.New, secret, []byte("ringdht 1")))}
}

// cipher returns a channel's AES-256-GCM, or nil if there is no secret.
func (s *sealer) cipher(channel channelID) cipher.AEAD {
	if s == nil {
		return nil
	}
	key := must(hkdf.Expand(sha256.New, s.root, string(channel[:]), 32))
	return must(cipher.NewGCM(must(aes.NewCipher(key))))
}

// seal encrypts in place the datagram that starts at buf[start].
func (s *sealer) seal(aead cipher.AEAD, number uint64, buf []byte, start int) []byte {
	binary.BigEndian.PutUint64(s.nonce[4:], number)
	payload := start + headerBytes
	return aead.Seal(buf[:payload], s.nonce[:], buf[payload:], buf[start:payload])
}

// open decrypts a datagram in place and returns its payload.
func (s *sealer) open(aead cipher.AEAD, number uint64, data []byte) ([]byte, bool) {
	if s == nil {
		return data[headerBytes:], true
	}
	binary.BigEndian.PutUint64(s.nonce[4:], number)
	payload, err := aead.Open(data[headerBytes:headerBytes], s.nonce[:], data[headerBytes:], data[:headerBytes])
	return payload, err == nil
}

// cookieKeys are the current and the previous key. A cookie shows that its
// bearer receives at its address, and that its datagram was made for this
// process, lately. Nothing is stored for a sender until it has one.
type cookieKeys [2][16]byte

func (k *cookieKeys) rotate(random *rand.ChaCha8) {
	k[1] = k[0]
	k[0] = random16(random)
}

func (k *cookieKeys) cookie(generation int, addr netip.AddrPort, channel channelID) uint64 {
	var input [50]byte // of fixed length, so a keyed hash is a sound MAC
	ip := addr.Addr().As16()
	copy(input[0:], k[generation][:])
	copy(input[16:], ip[:])
	copy(input[32:], channel[:])
	binary.BigEndian.PutUint16(input[48:], addr.Port())
	sum := sha256.Sum256(input[:])
	return binary.BigEndian.Uint64(sum[:]) | 1
}

func (k *cookieKeys) valid(cookie uint64, addr netip.AddrPort, channel channelID) bool {
	return cookie != 0 && (cookie == k.cookie(0, addr, channel) || cookie == k.cookie(1, addr, channel))
}

func random16(random *rand.ChaCha8) (b [16]byte) {
	binary.LittleEndian.PutUint64(b[:], random.Uint64())
	binary.LittleEndian.PutUint64(b[8:], random.Uint64())
	return b
}

// replayWindow remembers which of the latest datagram numbers have been seen.
type replayWindow struct {
	highest uint64
	seen    [32]uint64
}

// accept reports whether a number is new, and marks it.
func (w *replayWindow) accept(number uint64) bool {
	const words = uint64(len(w.seen))
	word, top := number/64, w.highest/64
	if word+words <= top {
		return false
	}
	if number > w.highest {
		for i := range min(word-top, words) {
			w.seen[(top+1+i)%words] = 0
		}
		w.highest = number
	}
	bit := uint64(1) << (number % 64)
	fresh := w.seen[word%words]&bit == 0
	w.seen[word%words] |= bit
	return fresh
}
