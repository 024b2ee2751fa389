package disk

import (
	"os"
	"strings"
)

// RoleOf returns whose folder dir is, or "" if it is nobody's. It changes nothing.
func RoleOf(dir string) Role {
	text, _ := os.ReadFile(folder{path: dir}.join(markerName)) // Open explains a marker that cannot be read
	for _, role := range []Role{Peer, Registry} {
		if strings.HasSuffix(string(text), "\nrole "+string(role)+"\n") {
			return role
		}
	}
	return ""
}
