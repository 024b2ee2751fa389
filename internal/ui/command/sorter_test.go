package command

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
)

func TestALongListIsSortedWithoutBeingHeld(t *testing.T) {
	folder := t.TempDir()
	t.Setenv("TMPDIR", folder)
	random, s, want := rand.New(rand.NewPCG(1, 1)), new(sorter), []string{""}
	for range 3 * runBytes / 500 {
		want = append(want, fmt.Sprint(random.Uint32(), strings.Repeat("\xff", random.IntN(1000))))
	}
	for _, text := range want {
		require.NoError(t, s.add(text))
		require.Less(t, s.heldBytes, runBytes)
	}
	slices.Sort(want)
	assert.Len(t, s.ends, 3)
	for range 2 {
		assert.True(t, slices.Equal(want, slices.Collect(s.all)))
	}
	require.NoError(t, s.close())
	left, err := os.ReadDir(folder)
	require.NoError(t, err)
	assert.Empty(t, left)

	t.Setenv("TMPDIR", filepath.Join(folder, "missing"))
	assert.ErrorContains(t, new(sorter).add(strings.Repeat("x", runBytes)), "TMPDIR")
}

// docs/limits.md gives these answers.
func TestATimeToLiveOutOfRange(t *testing.T) {
	for text, want := range map[string]error{
		"1ns": nil, "2540400h": nil, "0s": protocol.BadRequest, "-1h": protocol.BadRequest, "-9999999h": protocol.BadRequest, "7d": protocol.BadRequest,
		"2550000h": protocol.TooLarge, "99999999999999999999h": protocol.TooLarge,
	} {
		_, err := ParseTTL(text)
		assert.ErrorIs(t, err, want, text)
	}
}
