package text

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/pkg/protocol"
	"github.com/ringdht/ringdht/pkg/ring"
)

func TestEscapeLeavesOnlyPlainText(t *testing.T) {
	assert.Equal(t, `a\x1b[2J\r\n\u009b\u202e\xff\x7f`, Escape("a\x1b[2J\r\n\u009b\u202e\xff\x7f"))
	assert.Equal(t, `Curaçao "日本" \ →`, Escape(`Curaçao "日本" \ →`))
}

func TestFoldIgnoresCaseAndAccents(t *testing.T) {
	assert.Equal(t, "cote d'ivoire", Fold("CÔTE D'Ivoire"))
	assert.Equal(t, Fold("STRASSE"), Fold("Straße"))
}

func TestShellWord(t *testing.T) {
	assert.Equal(t, []string{"Curaçao", "''", `'it'\''s $(x)'`}, []string{ShellWord("Curaçao"), ShellWord(""), ShellWord("it's $(x)")})
}

func TestSize(t *testing.T) {
	assert.Equal(t, []string{"0 B", "1.5 KiB", "4 GiB"}, []string{Size(0), Size(1536), Size(4 << 30)})
}

func TestNamesAreValidAndDistinct(t *testing.T) {
	seen := map[ring.Name]bool{}
	for i := range protocol.MaxUsers + 1 {
		require.NoError(t, protocol.CheckName(NthName(i)))
		seen[NthName(i)] = true
	}
	assert.Len(t, seen, protocol.MaxUsers+1)
}
