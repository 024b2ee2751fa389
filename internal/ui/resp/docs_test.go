package resp

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestThePageListsEveryCommand(t *testing.T) {
	page, err := os.ReadFile("../../../docs/redis.md")
	require.NoError(t, err)
	table := regexp.MustCompile(`(?s)## Commands\n\n(.*?)\n\n`).FindString(string(page))
	var listed []string
	for _, match := range regexp.MustCompile("`([A-Z_]+)`").FindAllStringSubmatch(table, -1) {
		listed = append(listed, strings.ToLower(match[1]))
	}
	assert.ElementsMatch(t, slices.Collect(maps.Keys(commands)), listed)
}
