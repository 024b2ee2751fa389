package disk

import (
	"bytes"
	"errors"

	bolt "go.etcd.io/bbolt"

	"github.com/ringdht/ringdht/internal/core/journal"
)

// Apply makes ops durable in one transaction: after a crash the store holds all
// of them or none. Once the disk has failed a commit, what it holds is uncertain,
// so every later call fails too, until the folder is opened again.
func (s *Store) Apply(ops []journal.Op) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(ops) == 0 {
		return s.broken
	}
	err := s.use(func() error { return s.commit(ops) })
	if err != nil && !errors.Is(err, journal.ErrBadOp) {
		s.broken = err
	}
	return err
}

// commit avoids bbolt's Update, whose clean-up after a panic walks the whole file
// on a goroutine that guard does not cover.
func (s *Store) commit(ops []journal.Op) error {
	tx, err := s.db.Begin(true)
	if err != nil {
		return err
	}
	c := change{store: s, bucket: tx.Bucket(bucketName)}
	if err := c.applyAll(ops); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	if c.added <= smallCommit {
		s.writeAhead(tx.Size())
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	if !c.release {
		return nil
	}
	return s.db.View(func(tx *bolt.Tx) error { releasePages(tx); return nil })
}

// smallCommit is the size up to which a sync costs more than its bytes.
const smallCommit = 64 << 10

// writeAhead lengthens the file with real zeros before bbolt would with a hole.
// Filling a hole makes each sync write the file's metadata too. A failure costs
// only that, or else the commit meets it as well.
func (s *Store) writeAhead(used int64) {
	if info, err := s.file.Stat(); err == nil && info.Size()-used < 2*smallCommit {
		_, _ = s.file.WriteAt(make([]byte, growStep), info.Size())
	}
}

// change is a transaction in progress.
type change struct {
	store   *Store
	bucket  *bolt.Bucket
	tally   tally
	added   int  // bytes
	release bool // the commit reads enough pages to be worth giving them back
}

func (c *change) applyAll(ops []journal.Op) (err error) {
	c.bucket.FillPercent = 1 // nothing is ever inserted into the middle of a log
	if c.tally, err = decodeTally(c.bucket.Get(tallyKey)); err != nil {
		return err
	}
	for _, op := range ops {
		if err := c.apply(op); err != nil {
			return err
		}
	}
	return c.bucket.Put(tallyKey, c.tally.encode())
}

func (c *change) apply(op journal.Op) error {
	at := address{space: logSpace, log: op.Log, index: op.Index}
	switch op.Kind {
	case journal.Append:
		if last, found := c.lastFrom(at); found {
			return op.OutOfOrder(last)
		}
		return c.put(at, op.Data)
	case journal.Trim:
		return c.remove(logPrefix(op.Log), at.key())
	case journal.Drop:
		return c.remove(logPrefix(op.Log), pastLog(op.Log))
	case journal.SetMeta:
		if err := c.remove(metaPrefix, logPrefix(0)); err != nil || len(op.Data) == 0 {
			return err
		}
		return c.put(address{space: metaSpace}, op.Data)
	default:
		return op.UnknownKind()
	}
}

// lastFrom finds the last index of at's log, if that is at's own or a later one.
func (c *change) lastFrom(at address) (last uint64, found bool) {
	cursor, prefix := c.bucket.Cursor(), logPrefix(at.log)
	for key, _ := cursor.Seek(at.key()); bytes.HasPrefix(key, prefix); key, _ = cursor.Next() {
		last, found = parseKey(key).index, true
	}
	return last, found
}

func (c *change) put(at address, data []byte) error {
	for ; ; at.piece++ {
		size := min(len(data), pieceSize)
		key := at.key()
		value := seal(key, data[:size])
		if err := c.bucket.Put(key, value); err != nil {
			return err
		}
		c.tally.add(value)
		c.added += len(value)
		c.touch(len(value))
		if size < pieceSize {
			return nil
		}
		data = data[size:]
	}
}

// remove deletes the keys in [from, to). It lists them first, because a cursor
// skips entries when they are deleted under it.
func (c *change) remove(from, to []byte) error {
	var keys [][]byte
	cursor := c.bucket.Cursor()
	for key, value := cursor.Seek(from); key != nil && bytes.Compare(key, to) < 0; key, value = cursor.Next() {
		keys = append(keys, bytes.Clone(key))
		c.tally.remove(value)
		c.touch(len(value))
	}
	for _, key := range keys {
		if err := c.bucket.Delete(key); err != nil {
			return err
		}
	}
	return nil
}

func (c *change) touch(size int) {
	if c.store.touched += size; c.store.touched >= releaseEvery {
		c.store.touched, c.release = 0, true
		releasePages(c.bucket.Tx())
	}
}
