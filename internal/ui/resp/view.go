package resp

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/ringdht/ringdht/internal/redisvalue"
	"github.com/ringdht/ringdht/pkg/client"
	"github.com/ringdht/ringdht/pkg/protocol"
)

// Failures of a command that is too large to be atomic. It has changed nothing.
var (
	errTooManyKeys  = refusal(fmt.Sprintf("ERR TOO_LARGE: an atomic command, a transaction or a script may use %d keys at most; nothing changed", maxKeys))
	errViewTooLarge = refusal(fmt.Sprintf("ERR TOO_LARGE: the values and the reply need more than %d MiB; use fewer keys at once; nothing changed", maxViewBytes>>20))
)

// errStartOver means that a record, or its table, has changed since it was read.
var errStartOver = errors.New("another writer came between")

const (
	// fewKeys are found sooner in a slice than in a map.
	fewKeys = 8
	// readsAtOnce bounds the memory that a view sets aside for records of unknown size.
	readsAtOnce = 32
	// memberBytes is the memory for one member of a collection and its index, beside its text.
	memberBytes = 64
	// decodingFactor bounds how much larger a value gets by being decoded.
	decodingFactor = 16
)

// keyID names a key among all databases.
type keyID struct {
	db  *database
	key string
}

// entry is a key in a view.
type entry struct {
	id    keyID
	table table
	// record is what was read, unless the entry is blind: then its first command
	// replaced the key whatever it held, so it was not read.
	record client.Result
	blind  bool
	// used is set once a command has seen the item. Only such entries are committed.
	used bool
	item
	// charged is the memory that the item has been counted with.
	charged int
}

// view is a local copy of some records. Commands read and change the copy, and commit
// stores the changes, provided that no record that they saw has changed meanwhile.
// That makes any sequence of commands atomic, on any keys.
type view struct {
	g       *Gateway
	ctx     context.Context
	entries []*entry
	// byID finds an entry, once there are more than a few.
	byID map[keyID]*entry
	// consistent is set while all the records were read as of one moment.
	consistent bool
	// locked is set while the group holds locks. The view then reads nothing, for a read
	// could wait for someone who waits for those. It guesses that a further key is missing,
	// which the commit checks. If that is wrong, the next round locks the key too.
	locked, guessed bool
	// scanned is set once a command has needed to list keys.
	scanned bool

	memory account
	// charged is the part of memory that is in use.
	charged int

	// job is the one that is running, db the database that it has selected, and
	// command the innermost of its commands.
	job     *job
	db      *database
	command *command
	// err is why the job cannot go on. The view must then not be committed.
	err error
}

// reset forgets all records.
func (v *view) reset() {
	clear(v.entries)
	*v = view{g: v.g, ctx: v.ctx, entries: v.entries[:0], memory: v.memory}
	v.trim()
}

func (v *view) fail(err error) {
	if v.err == nil {
		v.err = err
	}
}

// reserve makes sure of memory beyond what is charged, and may wait for it.
func (v *view) reserve(bytes int) bool {
	const step = 16 << 10
	switch size := v.charged + bytes; {
	case v.charged > maxViewBytes:
		v.fail(errViewTooLarge)
	case size > v.memory.held && v.err == nil && !v.memory.resize(size+step):
		v.fail(errNoMemory)
	}
	return v.err == nil
}

// charge counts memory that stays in use for as long as the view.
func (v *view) charge(bytes int) bool {
	v.charged += bytes
	return v.reserve(0)
}

// trim gives back what reserve has set aside.
func (v *view) trim() { v.memory.resize(min(v.memory.held, v.charged+smallBytes)) }

func (v *view) find(id keyID) *entry {
	if v.byID != nil {
		return v.byID[id]
	}
	for _, e := range v.entries {
		if e.id == id {
			return e
		}
	}
	return nil
}

func (v *view) add(id keyID) *entry {
	e := &entry{id: id, item: item{value: value{Kind: kindNone}}}
	var err error
	if e.table, err = id.db.open(v.ctx); err != nil {
		v.fail(err)
	}
	v.entries = append(v.entries, e)
	switch {
	case len(v.entries) > maxKeys:
		v.fail(errTooManyKeys)
	case v.byID != nil:
		v.byID[id] = e
	case len(v.entries) > fewKeys:
		v.byID = make(map[keyID]*entry)
		for _, e := range v.entries {
			v.byID[e.id] = e
		}
	}
	return e
}

// prefetch reads the keys that jobs have named, all at once.
func (v *view) prefetch(jobs []*job) {
	var blind map[keyID]bool
	writing := false
	for _, j := range jobs {
		writing = writing || j.writes
		for _, k := range j.keys {
			switch {
			case v.err != nil || blind[k.id] || v.find(k.id) != nil:
			case !k.blind:
				v.add(k.id)
			case blind == nil:
				blind = map[keyID]bool{k.id: true}
			default:
				blind[k.id] = true
			}
		}
	}
	// A commit that writes checks the records anyway, so plain reads are enough for it.
	if !writing && len(v.entries) > 1 && !slices.ContainsFunc(v.entries, func(e *entry) bool { return e.table.text }) {
		v.readAsOfOneMoment()
	} else {
		v.read(v.entries)
	}
}

// read fetches each record by itself.
func (v *view) read(entries []*entry) {
	v.consistent = len(v.entries) == 1
	var ops []client.Op
	for len(entries) > 0 && v.err == nil {
		table := entries[0].table
		ops = ops[:0]
		for _, e := range entries[:min(len(entries), readsAtOnce)] {
			if e.table != table {
				break
			}
			ops = append(ops, client.Op{Verb: client.OpGet, Key: e.id.key})
		}
		if !v.reserve(len(ops) * readBytes) {
			return
		}
		results, err := table.Batch(v.ctx, nil, ops...)
		if entries[0].id.db.wasReplaced(v.ctx, table, err) {
			v.fail(errStartOver)
		}
		v.keep(entries, results)
		entries = entries[len(ops):]
	}
}

// reads returns a read of each entry, and sets memory aside for what one transaction may return.
func (v *view) reads() []client.Step {
	v.reserve(min(len(v.entries)*readBytes, protocol.MaxTxnBytes))
	steps := make([]client.Step, len(v.entries))
	for i, e := range v.entries {
		steps[i] = client.Step{Table: e.table.Table, Op: client.Op{Verb: client.OpGet, Key: e.id.key}}
	}
	return steps
}

func (v *view) readAsOfOneMoment() {
	steps := v.reads()
	if v.err != nil {
		return
	}
	results, err := v.g.client.Commit(v.ctx, steps...)
	switch {
	case err == nil:
		v.keep(v.entries, results)
		v.consistent = true
	case isUncertain(err):
		v.fail(err)
	default: // such as values too large for one transaction, or a DHT that has none
		v.read(v.entries)
	}
}

func (v *view) keep(entries []*entry, results []client.Result) {
	for i, r := range results {
		e := entries[i]
		if r.Err != nil && !e.table.lacks(r.Err) {
			v.fail(r.Err)
		}
		e.record = r
		v.charge(recordBytes(&r))
	}
	v.trim()
}

func recordBytes(r *client.Result) (size int) {
	for _, cell := range r.Values {
		size += len(cell)
	}
	return size
}

// item returns a key of the selected database. If that fails, the item is a missing
// one and the view has an error, so that commands need not check.
func (v *view) item(key string) *item {
	e := v.use(keyID{v.db, key}, false)
	if v.command.flags&writes == 0 {
		v.job.tally.lookedUp(e.exists())
	}
	return &e.item
}

// use returns an entry, and reads it now if no job has named it and it is not to be blind.
func (v *view) use(id keyID, blind bool) *entry {
	e := v.find(id)
	switch {
	case v.err != nil:
		return &entry{item: item{value: value{Kind: kindNone}}}
	case e != nil:
	case blind:
		e = v.add(id)
		e.blind = true
	case v.locked:
		e, v.guessed = v.add(id), true
		if e.table.text { // which a commit does not check
			e.used = true
			v.fail(errStartOver)
		}
	default:
		e = v.add(id)
		v.read([]*entry{e})
	}
	if !e.used && (!e.record.Found || v.reserve(decodingBytes(e))) {
		e.used = true
		e.load(&e.record, e.table.text)
		v.weigh(e)
	}
	return e
}

func decodingBytes(e *entry) int {
	if !e.table.text && redisvalue.IsPlain(e.record.Values[1]) {
		return 0
	}
	return decodingFactor * recordBytes(&e.record)
}

// weigh charges for what an item has grown by.
func (v *view) weigh(e *entry) {
	size := memberBytes * e.Len()
	if e.changed {
		size += len(e.Text)
	}
	if size > e.charged {
		v.charge(size - e.charged)
		e.charged = size
	}
}

// execute applies one command to the view, and writes its reply.
func (v *view) execute(c *command, args []string, out *writer) {
	outer := v.command
	v.command = c
	defer func() { v.command = outer }()
	if c.flags&writes != 0 {
		table, err := v.db.open(v.ctx)
		if err != nil {
			v.fail(err)
		} else if table.text {
			out.refuse(table.readOnly())
			return
		}
	}
	switch {
	case c.across != nil:
		c.across(v, args, out)
	case c.fold == single:
		c.apply(v.itemFor(c, args), args, out)
	default:
		v.executeEach(c, args, out)
	}
	if c.flags&writes != 0 {
		for key := range c.keys.all(args) {
			if e := v.find(keyID{v.db, key}); e != nil {
				v.weigh(e)
			}
		}
	}
}

func (v *view) itemFor(c *command, args []string) *item {
	if c.overwrites(args) {
		return &v.use(keyID{v.db, args[1]}, true).item
	}
	return v.item(args[1])
}

// executeEach applies a command to each of its keys.
func (v *view) executeEach(c *command, args []string, out *writer) {
	if refused := c.whole(args); refused != "" {
		out.refuse(refused)
		return
	}
	if c.fold == list {
		out.array(len(args[1:]))
		for _, key := range args[1:] {
			c.apply(v.item(key), nil, out)
		}
		return
	}
	f, one := merger{fold: c.fold}, writer{}
	for part := range c.parts(args) {
		one.buf = one.buf[:0]
		c.apply(v.itemFor(c, part), part, &one)
		f.add(one.buf)
	}
	f.finish(out)
}
