package protocol

import (
	"errors"
	"fmt"

	"github.com/fxamacker/cbor/v2"
)

// Role tells a request from the two kinds of reply.
type Role uint8

// The roles.
const (
	RoleRequest Role = iota
	RoleSuccess
	RoleFailure
)

// RequestID matches a reply to its request. Zero asks for no reply.
type RequestID uint64

// Message is the CBOR array [kind, role, id, body], with the body still encoded.
type Message struct {
	Kind Kind
	Role Role
	ID   RequestID
	Body []byte
}

// ErrMalformed is returned for bytes that are not what their kind calls for.
var ErrMalformed = errors.New("malformed message")

// Append appends the encoded message to dst.
func (m Message) Append(dst []byte) []byte {
	dst = appendHead(dst, majorArray, 4)
	dst = appendUint(dst, uint64(m.Kind))
	dst = appendUint(dst, uint64(m.Role))
	dst = appendUint(dst, uint64(m.ID))
	return append(dst, m.Body...)
}

// ParseMessage reads a message. Its body points into data.
func ParseMessage(data []byte) (Message, error) {
	r := reader{data: data}
	r.array(4)
	kind, role, id := r.uint(), r.uint(), r.uint()
	if r.bad || kind > 255 || role > uint64(RoleFailure) {
		return Message{}, ErrMalformed
	}
	return Message{Kind: Kind(kind), Role: Role(role), ID: RequestID(id), Body: r.data}, nil
}

// Err returns the Failure that a failed reply carries, and nil for other roles.
func (m Message) Err() *Failure {
	if m.Role != RoleFailure {
		return nil
	}
	failure, err := Decode[Failure](m.Body)
	if err != nil {
		return Failf(BadRequest, "the reply to %s is malformed", m.Kind)
	}
	return &failure
}

// Empty is the body of a message that has nothing to add to its kind.
type Empty struct{}

var (
	encoding = must(cbor.EncOptions{
		Sort:            cbor.SortNone,
		BinaryMarshaler: cbor.BinaryMarshalerNone,
		TextMarshaler:   cbor.TextMarshalerTextString,
		NilContainers:   cbor.NilContainerAsEmpty,
	}.EncMode())
	decoding = must(cbor.DecOptions{
		BinaryUnmarshaler: cbor.BinaryUnmarshalerNone,
		TextUnmarshaler:   cbor.TextUnmarshalerTextString,
		UTF8:              cbor.UTF8DecodeInvalid,
		MaxArrayElements:  1 << 16,
		MaxNestedLevels:   12,
	}.DecMode())
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Encode encodes one of this package's map bodies.
func Encode[Body any](body Body) []byte { return must(encoding.Marshal(body)) }

// Decode decodes one of this package's map bodies. Keys that it does not know
// are ignored, which lets later releases add some.
func Decode[Body any](data []byte) (Body, error) {
	var body Body
	if err := decoding.Unmarshal(data, &body); err != nil {
		return body, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return body, nil
}
