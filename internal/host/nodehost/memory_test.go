package nodehost

import (
	"testing"
	"testing/fstest"

	"github.com/stretchr/testify/assert"
)

func TestTheLowestLimitOfAnyCgroupCounts(t *testing.T) {
	for want, files := range map[int64]map[string]string{
		0:    {"proc/self/cgroup": "0::/a\n4:memory:/\n", "sys/fs/cgroup/a/memory.max": "max\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n"},
		1000: {"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "2000\n", "sys/fs/cgroup/a/memory.max": "1000\n"},
		3000: {"proc/self/cgroup": "5:cpu:/x\n4:memory:/docker/1f\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "3000\n"},
	} {
		root := fstest.MapFS{}
		for name, text := range files {
			root[name] = &fstest.MapFile{Data: []byte(text)}
		}
		assert.Equal(t, want, memoryLimit(root))
	}
	assert.Zero(t, memoryLimit(fstest.MapFS{}))
}
