package wiretest

import (
	"encoding/binary"
	"errors"
	"net/netip"
	"slices"
	"time"

	"github.com/fxamacker/cbor/v2"
)

const (
	kindQuery, kindWrite, kindGetView = 13, 20, 35
	flagDirect                        = 1
	missing, found, conflict          = 0, 1, 2
	expectAnything, expectAbsent      = 0, 1
)

type ref struct {
	DHT   uint64 `cbor:"dht"`
	Epoch uint64 `cbor:"epoch"`
}

type table struct {
	ID      uint64   `cbor:"id"`
	Name    string   `cbor:"name"`
	Columns []string `cbor:"columns"`
}

type view struct {
	ref
	Members []struct {
		_           struct{} `cbor:",toarray"`
		Name, Addr  string
		Life, Point uint64
	} `cbor:"members"`
	Tables []table `cbor:"tables"`
}

type answer struct {
	_                     struct{} `cbor:",toarray"`
	Outcome, Epoch, Owner uint64
	Names, Value          []byte
}

// callPatiently waits out BUSY.
func (c *client) callPatiently(to string, kind uint8, body, reply any) (err error) {
	for range 200 {
		var f failure
		if err = c.call(netip.MustParseAddrPort(to), kind, body, reply); !errors.As(err, &f) || f.Reason != "BUSY" {
			break
		}
		time.Sleep(20 * time.Millisecond)
	}
	return err
}

func (c *client) getView(server string) (view, error) {
	var reply struct {
		View view `cbor:"view"`
	}
	err := c.callPatiently(server, kindGetView, ref{}, &reply)
	return reply.View, err
}

func (v view) table(name string) table {
	return v.Tables[slices.IndexFunc(v.Tables, func(t table) bool { return t.Name == name })]
}

// owner is the hash of the ring overlay.
func (v view) owner(key string) int {
	sum := 0
	for _, r := range key {
		sum += int(r)
	}
	return sum % 353 % len(v.Members)
}

func (v view) route(flags int) []any {
	return []any{v.DHT, v.Epoch, flags, []byte{}, []byte{}, []byte{}}
}

func (c *client) query(v view, member, flags int, table, key string) (a answer, err error) {
	err = c.callPatiently(v.Members[member].Addr, kindQuery, append(v.route(flags), v.table(table).ID, []byte(key)), &a)
	return a, err
}

func (c *client) put(v view, seq, expect uint64, key string, cells []string) (a answer, err error) {
	const session, entryPut = 0x5e55104, 1
	value, entry := must(cbor.Marshal(cells)), []byte{entryPut}
	for _, n := range []uint64{v.table("main").ID, uint64(len(key)), uint64(len(value))} {
		entry = binary.AppendUvarint(entry, n)
	}
	body := append(v.route(flagDirect), session, seq, seq, expect, slices.Concat(entry, []byte(key), value))
	err = c.callPatiently(v.Members[v.owner(key)].Addr, kindWrite, body, &a)
	return a, err
}

// record pairs a value's cells with their columns.
func (t table) record(key string, value []byte) (map[string]string, error) {
	var cells []*string
	err := cbor.Unmarshal(value, &cells)
	record := map[string]string{}
	for i, cell := range cells {
		if record[t.Columns[i]] = key; cell != nil {
			record[t.Columns[i]] = *cell
		}
	}
	return record, err
}
