package disk

import (
	"encoding/binary"
	"errors"
	"io/fs"
	"maps"
	"os"
	"slices"
)

// The manifest is a checksum of the rest (4 bytes), the commit and the number of
// logs (8 each), a listing for each log, and the meta blob.
const manifestHeadLen = 20

func (s *Store) saveManifest() error {
	data := order.AppendUint64(order.AppendUint64(make([]byte, 4), uint64(s.last)), uint64(len(s.logs)))
	for _, id := range slices.Sorted(maps.Keys(s.logs)) {
		data, _ = binary.Append(data, order, s.logs[id].listing) // it has a fixed size
	}
	data = append(data, s.meta...)
	order.PutUint32(data, checksum(nil, data[4:]))
	s.listed = s.last
	return s.folder.replace(manifestName, data)
}

func (s *Store) loadManifest() ([]listing, error) {
	data, err := os.ReadFile(s.folder.join(manifestName))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, damaged("%s is missing", manifestName)
	}
	if err != nil {
		return nil, err
	}
	if len(data) < manifestHeadLen || order.Uint32(data) != checksum(nil, data[4:]) {
		return nil, damaged("%s fails its checksum", manifestName)
	}
	s.listed = commitID(order.Uint64(data[4:]))
	logs := make([]listing, min(order.Uint64(data[12:]), uint64(len(data))))
	size, err := binary.Decode(data[manifestHeadLen:], order, logs)
	if err != nil {
		return nil, damaged("%s is malformed", manifestName)
	}
	if meta := data[manifestHeadLen+size:]; len(meta) > 0 {
		s.meta = meta
	}
	return logs, nil
}
