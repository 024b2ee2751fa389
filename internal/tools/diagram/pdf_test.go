package diagram

import (
	"bytes"
	"fmt"
	"math"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/trace"
)

func longDiagram(t *testing.T, rows int) *Diagram {
	var events []trace.Event
	for i := range rows {
		events = append(events, trace.Event{Node: "alice", Dir: trace.Send, Peer: "bob", Kind: "query", Msg: fmt.Sprint(i), Text: fmt.Sprintf(`Côte) \( 日😀 #%d.`, i)})
	}
	return build(t, Options{Title: "😀 (a title"}, File{Name: "a", Events: events})
}

func TestEachRowIsOnOnePage(t *testing.T) {
	const rows, height = 100, 500
	d := longDiagram(t, rows)
	c := d.layOut(math.MaxInt)
	starts := c.paginate(height)
	tips := 0
	for page, shapes := range byPage(c.shapes(), starts) {
		assert.LessOrEqual(t, starts[page+1]-starts[page], height)
		for _, s := range shapes {
			if top, bottom := s.extent(); !s.is("life") {
				assert.True(t, starts[page] <= top && bottom < starts[page+1], "a %s is cut", s.class)
			}
			if s.form == formPath && s.is("tip") {
				tips++
			}
		}
	}
	assert.Equal(t, rows+1, tips, "one arrow is the key's")

	pdf, err := d.PDF()
	require.NoError(t, err)
	assert.Greater(t, bytes.Count(pdf, []byte("/Type /Page\n")), 2)
}
