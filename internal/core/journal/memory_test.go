package journal

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"
)

func contents(t *testing.T, r Reader) []string {
	t.Helper()
	meta, err := r.Meta()
	require.NoError(t, err)
	lines := []string{string(meta)}
	logs, err := r.Logs()
	require.NoError(t, err)
	for _, log := range logs {
		require.NoError(t, r.Replay(log, func(index uint64, chunk []byte) error {
			lines = append(lines, fmt.Sprintf("%d/%d=%s", log, index, chunk))
			return nil
		}))
	}
	return lines
}

func TestMemoryAppliesAllOrNothing(t *testing.T) {
	var m Memory
	data := []byte("a")
	require.NoError(t, m.Apply([]Op{
		{Append, 9, 0, data}, {Append, 9, 4, data}, {Append, 2, 1, data}, {Append, 3, 1, data},
		{Drop, 3, 0, nil}, {SetMeta, 0, 0, data},
	}))
	data[0] = 'x'
	want := []string{"a", "2/1=a", "9/0=a", "9/4=a"}
	require.Equal(t, want, contents(t, &m))

	for _, bad := range []Op{{Append, 9, 5, nil}, {}} {
		err := m.Apply([]Op{{Drop, 2, 0, nil}, {SetMeta, 0, 0, nil}, {Append, 9, 5, data}, bad})
		require.ErrorIs(t, err, ErrBadOp)
		require.Equal(t, want, contents(t, &m))
	}
}
