package secret

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestCreate(t *testing.T) {
	first, second := filepath.Join(t.TempDir(), "a"), filepath.Join(t.TempDir(), "b")
	load := func(path string) string {
		s, err := Load(path)
		require.NoError(t, err)
		return string(s)
	}
	require.NoError(t, Create(first))
	require.NoError(t, Create(second))
	text := load(first)
	require.Regexp(t, "^[0-9a-f]{64}$", text)
	require.NotEqual(t, text, load(second))
	require.ErrorIs(t, Create(first), fs.ErrExist)
	require.Equal(t, text, load(first))

	require.False(t, Exposed(first))
	require.NoError(t, os.Chmod(first, 0o640))
	require.Equal(t, runtime.GOOS != "windows", Exposed(first))
	require.NoError(t, os.Chmod(first, 0o440))
	require.False(t, Exposed(first), "as systemd's credentials are")
	require.NoError(t, os.Chmod(first, 0o444))
	require.Equal(t, runtime.GOOS != "windows", Exposed(first))
}

func TestLoad(t *testing.T) {
	const good = "sixteen  letters"
	path := filepath.Join(t.TempDir(), "secret")
	_, err := Load(path)
	require.ErrorIs(t, err, fs.ErrNotExist)
	for _, text := range []string{good, good + "\n", "\uFEFF \t" + good + "\r\n\r\n"} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		s, err := Load(path)
		require.NoError(t, err)
		require.Equal(t, good, string(s))
	}
	for _, text := range []string{"", "\uFEFF\n", good[1:] + "\n", strings.Repeat("é", 15), strings.Repeat("x", maxFileSize+1)} {
		require.NoError(t, os.WriteFile(path, []byte(text), 0o600))
		_, err := Load(path)
		require.ErrorContains(t, err, "dhtctl new-secret FILE")
	}
}

func TestASecretDoesNotPrint(t *testing.T) {
	holder := struct{ S Secret }{Secret("abc")}
	for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q", "%x", "%d"} {
		require.Equal(t, hidden, fmt.Sprintf(verb, holder.S))
		require.Contains(t, fmt.Sprintf(verb, holder), hidden)
	}
	text, err := json.Marshal(holder)
	require.NoError(t, err)
	require.JSONEq(t, `{"S":"[secret]"}`, string(text))
}
