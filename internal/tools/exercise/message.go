package exercise

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"unicode/utf8"

	"github.com/ringdht/ringdht/internal/text"
)

// kind is the "type" of a message.
type kind string

const (
	success kind = "SUCCESS"
	failure kind = "FAILURE"

	register         kind = "register"
	deregister       kind = "deregister"
	setupDHT         kind = "setup-dht"
	dhtComplete      kind = "dht-complete"
	queryDHT         kind = "query-dht"
	leaveDHT         kind = "leave-dht"
	joinDHT          kind = "join-dht"
	dhtRebuilt       kind = "dht-rebuilt"
	teardownDHT      kind = "teardown-dht"
	teardownComplete kind = "teardown-complete"

	setID      kind = "set-id"
	store      kind = "store"
	query      kind = "query"
	teardown   kind = "teardown"
	resetID    kind = "reset-id"
	resetLeft  kind = "reset-left"
	resetRight kind = "reset-right"
	rebuildDHT kind = "rebuild-dht"
)

// tuple is the specification's 3-tuple.
type tuple struct {
	Name string `json:"name"`
	IP   string `json:"ip"`
	Port uint16 `json:"port"`
}

// message is what the checker sends, or what it expects to be part of a datagram.
type message struct {
	Type      kind    `json:"type"`
	Command   kind    `json:"command,omitempty"`
	Reason    string  `json:"reason,omitempty"`
	ID        *int    `json:"id,omitempty"`
	N         int     `json:"n,omitempty"`
	Name      string  `json:"name,omitempty"`
	IP        string  `json:"ip,omitempty"`
	Port      uint16  `json:"port,omitempty"`
	NewLeader string  `json:"new_leader,omitempty"`
	Key       string  `json:"key,omitempty"`
	Record    record  `json:"record,omitempty"`
	Left      tuple   `json:"left,omitzero"`
	Right     tuple   `json:"right,omitzero"`
	Origin    tuple   `json:"origin,omitzero"`
	Peer      tuple   `json:"peer,omitzero"`
	Peers     []tuple `json:"peers,omitempty"`
	// Comment stands for any field that the exercise does not have.
	Comment string `json:"comment,omitempty"`
}

func (m message) String() string { return encode(m) }

func encode[Value any](v Value) string {
	encoded, _ := json.Marshal(v) // text, numbers and lists of them cannot fail
	return string(encoded)
}

// label names a message in a diagram.
func (m message) label() string {
	switch {
	case m.Command != "":
		return fmt.Sprintf("%s %s", m.Type, m.Command)
	case len(m.Record) > keyField:
		return fmt.Sprintf("%s %q", m.Type, m.Record.key())
	case m.Type == query:
		return fmt.Sprintf("%s %q", m.Type, m.Key)
	case m.ID != nil && (m.Type == setID || m.Type == resetID):
		return fmt.Sprintf("%s: id %d of %d", m.Type, *m.ID, m.N)
	}
	return string(m.Type) + " " + m.Name + m.Left.Name + m.Right.Name
}

// object is any JSON object, for a learner's may have fields and types that a message cannot hold.
type object = map[string]any

// datagram is what the program sent to one of the checker's hosts.
type datagram struct {
	to  *host
	raw string
	// fields is nil unless raw is one JSON object. message has those of them that fit.
	fields  object
	message message
}

func parse(to *host, raw []byte) datagram {
	d := datagram{to: to, raw: string(raw)}
	if !utf8.Valid(raw) || json.Unmarshal(raw, &d.fields) != nil {
		d.fields = nil
	}
	_ = json.Unmarshal(raw, &d.message) // differences reports a field of the wrong type
	return d
}

func (d datagram) String() string {
	return fmt.Sprintf("to %s: %s", d.to.Name, text.Clip(d.raw, 600))
}

// differences says, field by field, how the datagram falls short of m. More fields are allowed.
func (d datagram) differences(m message) []string {
	if d.fields == nil {
		return []string{"the datagram is not one JSON object in UTF-8"}
	}
	wanted := parse(nil, []byte(m.String())).fields
	if d.fields["type"] != wanted["type"] {
		wanted = object{"type": wanted["type"]}
	}
	return compare("", wanted, d.fields)
}

func compare(path string, wanted, got object) (differences []string) {
	for _, key := range slices.Sorted(maps.Keys(wanted)) {
		value, present := got[key]
		wantedInner, isObject := wanted[key].(object)
		gotInner, gotObject := value.(object)
		switch {
		case !present:
			differences = append(differences, fmt.Sprintf("%q is missing", path+key))
		case isObject && gotObject:
			differences = append(differences, compare(path+key+".", wantedInner, gotInner)...)
		case encode(value) != encode(wanted[key]):
			differences = append(differences, fmt.Sprintf("%q is %s, not %s", path+key, text.Clip(encode(value), 200), encode(wanted[key])))
		}
	}
	return differences
}
