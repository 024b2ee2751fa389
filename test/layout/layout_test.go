// Package layout_test holds the rules of the source tree that .golangci.yml cannot express.
package layout_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const root = "../.."

// eachSource visits the Go files that are not tests. That also makes go test's cache depend on them.
func eachSource(t *testing.T, folder string, visit func(path string)) {
	require.NoError(t, filepath.WalkDir(filepath.Join(root, folder), func(path string, _ fs.DirEntry, err error) error {
		if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
			visit(path)
		}
		return err
	}))
}

func TestCoreHasNoGoroutinesOrChannels(t *testing.T) {
	files, seen := token.NewFileSet(), 0
	eachSource(t, "internal/core", func(path string) {
		file, err := parser.ParseFile(files, path, nil, 0)
		require.NoError(t, err)
		seen++
		for node := range ast.Preorder(file) {
			switch node.(type) {
			case *ast.GoStmt, *ast.SelectStmt, *ast.ChanType, *ast.SendStmt:
				t.Errorf("%s: a state machine runs on its driver's goroutine alone", files.Position(node.Pos()))
			}
		}
	})
	assert.NotZero(t, seen)
}

var testCode = regexp.MustCompile(`^testing(/|$)|^net/http/httptest$|porcupine|testify|/rapid$|chromedp|rogpeppe/go-internal|` +
	`ringdht/.*(/test[a-z]*|test|/chaos)(/|$)`)

func TestNoProgramLinksTestCode(t *testing.T) {
	for _, folder := range []string{"cmd", "internal", "pkg"} {
		eachSource(t, folder, func(string) {})
	}
	for _, system := range []string{"linux", "darwin", "windows"} {
		list := exec.Command("go", "list", "-deps", "-f", `{{.ImportPath}} {{join .Imports " "}}`, "./cmd/...", "./pkg/...")
		list.Dir, list.Env, list.Stderr = root, append(os.Environ(), "GOOS="+system), t.Output()
		out, err := list.Output()
		require.NoError(t, err)
		require.Contains(t, string(out), "internal/core/peer")
		for line := range strings.Lines(string(out)) {
			packages := strings.Fields(line)
			for _, imported := range packages[1:] {
				assert.False(t, testCode.MatchString(imported), "on %s, %s imports %s", system, packages[0], imported)
			}
		}
	}
}
