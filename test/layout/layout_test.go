// Package layout_test holds the rules of the source tree that .golangci.yml cannot express.
package layout_test

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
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
