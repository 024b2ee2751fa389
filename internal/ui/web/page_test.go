//go:build system

package web

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/internal/trace"
	"github.com/ringdht/ringdht/pkg/ring"
)

const arrowEnds = `e.dataset.from + " " + e.dataset.to`

// forwards collects the peers' own trace of queries, which does not pass through the site.
type forwards struct {
	mu   sync.Mutex
	last string
	hops map[string][]string
}

func (f *forwards) sink(e trace.Event) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if e.Kind != "query" || e.Dir != trace.Send {
		return
	}
	if e.Reply != "" {
		f.last = e.ID
	} else if hop := e.Node + " " + e.Peer; !slices.Contains(f.hops[e.ID], hop) {
		f.hops[e.ID] = append(f.hops[e.ID], hop)
	}
}

func (f *forwards) latest() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return append([]string{}, f.hops[f.last]...)
}

func TestPageDrawsThePathOfTheTrace(t *testing.T) {
	for _, overlay := range []ring.Overlay{ring.Ring, ring.Chord} {
		t.Run(string(overlay), func(t *testing.T) {
			traced := &forwards{hops: map[string][]string{}}
			cfg := up.Config{Peers: 8, Overlay: overlay}
			cfg.Server.Sink, cfg.Server.Level = traced.sink, trace.Text
			b := visit(t, start(t, cfg).site.URL())
			// The entry peer is random, and peers report only from their next hello on.
			for try, shown := 0, false; !shown; try++ {
				require.Less(t, try, 60, "the diagram never showed a path of two hops or more")
				b.ask("Aruba")
				want := traced.latest()
				require.Equal(t, want, b.each("#hops > g", arrowEnds))
				if len(want) < 2 {
					continue
				}
				shown = evaluate[bool](b, fmt.Sprintf(`(async () => {
					for (let i = 0; i < 100; i++) {
						const rows = [...document.querySelectorAll("#diagram [data-kind=query]")].map((e) => %s);
						if (rows.join().includes(%q)) return true;
						await new Promise((later) => setTimeout(later, 20));
					}
					return false;
				})()`, arrowEnds, ":clients "+strings.Fields(want[0])[0]+","+strings.Join(want, ",")))
			}
			b.awaitText("#answer .record", "Aruban florin")
		})
	}
}

func TestPageFollowsJoinsLeavesAndDeaths(t *testing.T) {
	f := start(t, up.Config{Peers: 4, Backups: 2})
	b := visit(t, f.site.URL())
	b.click("#members [data-name=carol] .body")
	b.click("#kill")
	b.awaitCount("#members [data-name=carol]", 0)
	b.awaitText("#news", "closed without carol")
	b.awaitText("#middle", "241")
	assert.ElementsMatch(t, []string{"alice", "bob", "dave"}, b.each("#members > g", "e.dataset.name"))

	b.awaitCount("#diagram [data-kind=commit]", 1)
	kinds := b.each("#diagram [data-kind]", "e.dataset.kind")
	assert.Less(t, slices.Index(kinds, "prepare"), slices.Index(kinds, "copy"), kinds)
	assert.Less(t, slices.Index(kinds, "copy"), slices.Index(kinds, "commit"), kinds)

	b.click("#pause")
	paused := b.each("#diagram [data-kind]", "e.dataset.kind")
	b.click("#add")
	b.awaitCount("#members [data-name=erin]", 1)
	b.await(`/Paused; [1-9]/.test(document.querySelector("#tally").textContent)`)
	assert.Equal(t, paused, b.each("#diagram [data-kind]", "e.dataset.kind"))
	b.click("#pause")
	b.awaitText("#diagram .kind", "join-dht")
	evaluate[bool](b, `document.querySelector("#kind").value = "commit", document.querySelector("#kind").dispatchEvent(new Event("change"))`)
	assert.Equal(t, []string{"commit"}, slices.Compact(b.each("#diagram [data-kind]", "e.dataset.kind")))

	require.NoError(t, f.cluster.Leave(t.Context(), "bob"))
	b.awaitText("#free", "bob")
	b.awaitCount("#members [data-name=bob]", 0)
}

func TestPageWorksAQueryOutOnTheRepairedRing(t *testing.T) {
	f := start(t, up.Config{Peers: 4, Backups: 1})
	b := visit(t, f.site.URL())
	require.NoError(t, f.cluster.Kill(ring.Name(f.status().Peers[138%4].Name)))
	b.ask("Aruba")
	b.awaitCount("#members > g", 3)
	assert.Equal(t, []string{"491", "138", "0"}, b.each(".working:not(.stale) b", "e.textContent"))
	b.awaitText(".working", "138 mod 3")
	assert.Equal(t, []string{"alice"}, b.each("#members .owner", "e.dataset.name"))
}

func TestPageKeepsMarkupAsText(t *testing.T) {
	const key, value = "<script>window.ran=1</script>", "<img src=x onerror=window.ran=1>"
	f := start(t, up.Config{Peers: 2})
	for table, body := range map[string]string{"main": `{"Region": "` + value + `"}`, value: "{}"} {
		decode[answer](t, f.do(http.MethodPut, "/api/v1/record?"+url.Values{"key": {key}, "table": {table}}.Encode(), body), http.StatusOK)
	}
	b := visit(t, f.site.URL())
	assert.Equal(t, []string{"main"}, b.each("#table", "e.value"), "the first table is the default")
	b.ask("<script>")
	b.awaitText("#answer .miss", "<script>")
	b.awaitText("#answer .offers", key)
	b.click("#answer .offers button")
	b.awaitText("#answer .record", value)
	b.click("#members .owner .body")
	b.awaitText("#records", key)
	b.click("#records button")
	b.awaitText("#table", value)
	assert.Empty(t, b.each("main :is(script, img)", "e.outerHTML"))
	assert.False(t, evaluate[bool](b, `"ran" in window`))
}

func TestPageWorksByKeyboard(t *testing.T) {
	f := start(t, up.Config{Peers: 4, Overlay: ring.Chord})
	peers := f.status().Peers
	b := visit(t, f.site.URL())
	tabTo := func(selector string) {
		for presses := 0; len(b.each(selector+":focus", "e.tagName")) == 0; presses++ {
			require.Less(t, presses, 60, "Tab never reaches %s", selector)
			b.press(kb.Tab)
		}
	}
	tabTo("#key")
	b.press("Aruba\r")
	b.awaitText("#answer .record", "ABW")
	tabTo("#members > g")
	b.press(kb.ArrowRight)
	assert.Equal(t, []string{peers[1].Name}, b.each("#members .chosen:focus", "e.dataset.name"))
	b.awaitCount("#links > g", 2)
	assert.Equal(t, []string{peers[2].Name, peers[3].Name}, b.each("#links > g", "e.dataset.to"), "its fingers")
	b.awaitText("#range", "1–25 of")
	tabTo("#next")
	b.press("\r")
	b.awaitText("#range", "26–")
	tabTo("#pause")
	b.press(" ")
	b.awaitText("#tally", "Paused")
}

func TestPageSaysWhatIsWrong(t *testing.T) {
	var cfg up.Config
	cfg.Server.Secret = []byte(testSecret)
	f := start(t, cfg)
	bare, token, _ := strings.Cut(f.site.URL(), "#token=")
	b := visit(t, bare)
	b.awaitText("#unlock", "asks for a token")
	b.click("#token")
	b.press(token + "\r")
	b.awaitText("#empty", "There is no DHT yet")

	b = visit(t, f.site.URL())
	b.awaitText("#empty", "There is no DHT yet")
	assert.Equal(t, bare, evaluate[string](b, "location.href"), "the token leaves the address bar")
	require.NoError(t, f.site.Close())
	b.awaitText("#alerts", "connection to the server is lost")

	again, err := Listen(f.site.addr.String(), Config{Server: f.cluster.Server})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, again.Close()) })
	b.awaitText("#phase", "No DHT")
	b.awaitCount("#alerts p", 0)
}
