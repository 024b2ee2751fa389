package nodehost

import (
	"io/fs"
	"os"
	"path"
	"strconv"
	"strings"
)

// MemoryLimit returns the lowest memory limit of this process's cgroup and those
// above it, in bytes, or zero if there is none.
func MemoryLimit() int64 { return memoryLimit(os.DirFS("/")) }

func memoryLimit(root fs.FS) (lowest int64) {
	// Version 1 writes "no limit" as a number near the largest.
	const unlimited = 1 << 60
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // other systems have none
	for line := range strings.Lines(string(groups)) {
		fields := strings.SplitN(strings.TrimSpace(line), ":", 3)
		mount, file := "sys/fs/cgroup", "memory.max"
		switch {
		case len(fields) < 3:
			continue
		case strings.Contains(fields[1], "memory"):
			mount, file = "sys/fs/cgroup/memory", "memory.limit_in_bytes"
		case fields[1] != "":
			continue
		}
		// In a container, the group's own folder may be mounted as the top one.
		for group := path.Clean("/" + fields[2]); ; group = path.Dir(group) {
			text, _ := fs.ReadFile(root, path.Join(mount, group, file))
			limit, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64)
			if err == nil && limit > 0 && limit < unlimited && (lowest == 0 || limit < lowest) {
				lowest = limit
			}
			if group == "/" {
				break
			}
		}
	}
	return lowest
}

// MaxMemoryWithin returns the bound on records under which a host stays within a memory limit.
// It follows the rule of docs/limits.md: twice the records, and the buffers of the worst burst.
func MaxMemoryWithin(limit int64) int64 {
	const buffers = 384 << 20
	return max(min((limit-buffers)/2, limit/3), limit/8)
}
