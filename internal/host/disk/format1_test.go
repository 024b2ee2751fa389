package disk

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
	bolt "go.etcd.io/bbolt"

	"github.com/ringdht/ringdht/internal/core/journal"
)

func format1Key(op journal.Op, piece int) []byte {
	key := []byte{'L'}
	if op.Kind == journal.SetMeta {
		key[0] = metaSpace
	}
	return order.AppendUint32(order.AppendUint64(order.AppendUint64(key, uint64(op.Log)), op.Index), uint32(piece))
}

func editBolt(path string, change func(*bolt.Bucket) error) error {
	db, err := bolt.Open(path, 0o600, &bolt.Options{PageSize: pageSize, NoFreelistSync: true, NoSync: true})
	if err != nil {
		return err
	}
	return errors.Join(db.Update(func(tx *bolt.Tx) error {
		bucket, err := tx.CreateBucketIfNotExists([]byte(bucketName))
		return errors.Join(err, change(bucket))
	}), db.Close())
}

// format1Folder makes a folder with a tree of two levels and one chunk of a given
// size, and lists its contents. test/formats has one that the release itself wrote.
func format1Folder(t *testing.T, size int) (dir string, want []string) {
	ops := []journal.Op{{Kind: journal.SetMeta, Data: []byte("state")}, appendOp(2, 1, pieceSize), appendOp(2, 5, size), appendOp(2, 6, 9000)}
	for i := range uint64(60) {
		ops = append(ops, appendOp(1, i, 200))
	}
	dir = t.TempDir()
	require.NoError(t, errors.Join(write(marker(1, Peer))(filepath.Join(dir, markerName)), write("")(filepath.Join(dir, lockName))))
	require.NoError(t, editBolt(filepath.Join(dir, dbName), func(bucket *bolt.Bucket) error {
		var pieces, total uint64
		for _, op := range ops {
			for piece := range len(op.Data)/pieceSize + 1 {
				key, data := format1Key(op, piece), op.Data[piece*pieceSize:min((piece+1)*pieceSize, len(op.Data))]
				pieces, total = pieces+1, total+uint64(checksum(key, data))
				require.NoError(t, bucket.Put(key, append(order.AppendUint32(nil, checksum(key, data)), data...)))
			}
		}
		return bucket.Put([]byte(tallyKey), order.AppendUint64(order.AppendUint64(nil, pieces), total))
	}))
	model := new(journal.Memory)
	require.NoError(t, model.Apply(ops))
	return dir, contents(t, model)
}

func TestFormat1IsConverted(t *testing.T) {
	dir, want := format1Folder(t, migrationBatch)
	require.Equal(t, want, contents(t, mustOpen(t, dir)))
	text, err := os.ReadFile(filepath.Join(dir, markerName))
	require.NoError(t, err)
	require.Equal(t, "ringdht format 2\nrole peer\n", string(text))
}

func TestADamagedFormat1IsLeftAsItWas(t *testing.T) {
	loseChunk := func(path string) error {
		return editBolt(path, func(bucket *bolt.Bucket) error { return bucket.Delete(format1Key(appendOp(1, 59, 0), 0)) })
	}
	for name, c := range map[string]spoiling{
		"other role":     {markerName, write(marker(1, Registry)), ErrWrongRole},
		"missing marker": {markerName, os.Remove, ErrDamaged},
		"missing db":     {dbName, os.Remove, ErrDamaged},
		"empty db":       {dbName, cut(0), ErrDamaged},
		"truncated db":   {dbName, cut(6 * pageSize), ErrDamaged},
		"garbage":        {dbName, write(fmt.Sprintf("%70000s", "x")), ErrDamaged},
		"missing chunk":  {dbName, loseChunk, ErrDamaged},
	} {
		t.Run(name, func(t *testing.T) {
			dir, _ := format1Folder(t, migrationBatch)
			require.NoError(t, c.spoil(filepath.Join(dir, c.file)))
			requireRefused(t, dir, c.want)
		})
	}
}

func TestAFlippedBitInFormat1IsRefusedOrHarmless(t *testing.T) {
	dir, want := format1Folder(t, 0)
	path, random, refused := filepath.Join(dir, dbName), rand.New(rand.NewPCG(3, 4)), 0
	for range 500 {
		// Most flips go where the structure is, at the start of a page.
		within := []int{16, 80, 400, pageSize}[random.IntN(4)]
		at, bit := random.IntN(16)*pageSize+random.IntN(within), byte(1)<<random.IntN(8)
		flip, got := edit(func(data []byte) { data[at] ^= bit }), new(journal.Memory)
		require.NoError(t, flip(path))
		if err := readFormat1(path, func(op journal.Op) error { return got.Apply([]journal.Op{op}) }); err != nil {
			require.ErrorIs(t, err, ErrDamaged, "byte %d", at)
			refused++
		} else {
			require.Equal(t, want, contents(t, got), "byte %d", at)
		}
		require.NoError(t, flip(path))
	}
	require.Greater(t, refused, 200)
}
