//go:build system

package exercise

import (
	"path/filepath"
	"testing"
)

func TestTheStartersPassTheFirstStage(t *testing.T) {
	for _, role := range []Role{Server, Peer} {
		command := []string{"python3", filepath.Join(root, "exercise/starter", string(role)+".py")}
		assertAllPass(t, check(t, Config{Role: role, Command: command, Only: []string{"register"}, Wait: patient}))
	}
}
