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
	"github.com/ringdht/ringdht/internal/ui/web/browsertest"
	"github.com/ringdht/ringdht/pkg/ring"
)

const arrowEnds = `e.dataset.from + " " + e.dataset.to`

// ask types a key, and waits for the answer.
func ask(b *browsertest.Browser, key string) {
	b.Type("#key", key)
	b.AwaitCount("#answer .route", 1)
}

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
			b := browsertest.Visit(t, start(t, cfg).site.URL())
			// The entry peer is random, and peers report only from their next hello on.
			for try, shown := 0, false; !shown; try++ {
				require.Less(t, try, 60, "the diagram never showed a path of two hops or more")
				ask(b, "Aruba")
				want := traced.latest()
				require.Equal(t, want, b.Each("#hops > g", arrowEnds))
				if len(want) < 2 {
					continue
				}
				shown = browsertest.Evaluate[bool](b, fmt.Sprintf(`(async () => {
					for (let i = 0; i < 100; i++) {
						const rows = [...document.querySelectorAll("#diagram [data-kind=query]")].map((e) => %s);
						if (rows.join().includes(%q)) return true;
						await new Promise((later) => setTimeout(later, 20));
					}
					return false;
				})()`, arrowEnds, ":clients "+strings.Fields(want[0])[0]+","+strings.Join(want, ",")))
			}
			b.AwaitText("#answer .record", "Aruban florin")
		})
	}
}

func TestPageFollowsJoinsLeavesAndDeaths(t *testing.T) {
	f := start(t, up.Config{Peers: 4, Backups: 2})
	b := browsertest.Visit(t, f.site.URL())
	b.Click("#members [data-name=carol] .body")
	b.Click("#kill")
	b.AwaitCount("#members [data-name=carol]", 0)
	b.AwaitText("#news", "closed without carol")
	b.AwaitText("#middle", "241")
	assert.ElementsMatch(t, []string{"alice", "bob", "dave"}, b.Each("#members > g", "e.dataset.name"))

	b.AwaitCount("#diagram [data-kind=commit]", 1)
	kinds := b.Each("#diagram [data-kind]", "e.dataset.kind")
	assert.Less(t, slices.Index(kinds, "prepare"), slices.Index(kinds, "copy"), kinds)
	assert.Less(t, slices.Index(kinds, "copy"), slices.Index(kinds, "commit"), kinds)

	b.Click("#pause")
	paused := b.Each("#diagram [data-kind]", "e.dataset.kind")
	b.Click("#add")
	b.AwaitCount("#members [data-name=erin]", 1)
	b.Await(`/Paused; [1-9]/.test(document.querySelector("#tally").textContent)`)
	assert.Equal(t, paused, b.Each("#diagram [data-kind]", "e.dataset.kind"))
	b.Click("#pause")
	b.AwaitText("#diagram .kind", "join-dht")
	b.Choose("#kind", "commit")
	assert.Equal(t, []string{"commit"}, slices.Compact(b.Each("#diagram [data-kind]", "e.dataset.kind")))

	require.NoError(t, f.cluster.Leave(t.Context(), "bob"))
	b.AwaitText("#free", "bob")
	b.AwaitCount("#members [data-name=bob]", 0)
}

func TestPageWorksAQueryOutOnTheRepairedRing(t *testing.T) {
	f := start(t, up.Config{Peers: 4, Backups: 1})
	b := browsertest.Visit(t, f.site.URL())
	require.NoError(t, f.cluster.Kill(ring.Name(f.status().Peers[138%4].Name)))
	ask(b, "Aruba")
	b.AwaitCount("#members > g", 3)
	assert.Equal(t, []string{"491", "138", "0"}, b.Each(".working:not(.stale) b", "e.textContent"))
	b.AwaitText(".working", "138 mod 3")
	assert.Equal(t, []string{"alice"}, b.Each("#members .owner", "e.dataset.name"))
}

func TestPageKeepsMarkupAsText(t *testing.T) {
	const key, value = "<script>window.ran=1</script>", "<img src=x onerror=window.ran=1>"
	f := start(t, up.Config{Peers: 2})
	for table, body := range map[string]string{"main": `{"Region": "` + value + `"}`, value: "{}"} {
		decode[answer](t, f.do(http.MethodPut, "/api/v1/record?"+url.Values{"key": {key}, "table": {table}}.Encode(), body), http.StatusOK)
	}
	b := browsertest.Visit(t, f.site.URL())
	assert.Equal(t, []string{"main"}, b.Each("#table", "e.value"), "the first table is the default")
	ask(b, "<script>")
	b.AwaitText("#answer .miss", "<script>")
	b.AwaitText("#answer .offers", key)
	b.Click("#answer .offers button")
	b.AwaitText("#answer .record", value)
	b.Click("#members .owner .body")
	b.AwaitText("#records", key)
	b.Click("#records button")
	b.AwaitText("#table", value)
	assert.Empty(t, b.Each("main :is(script, img)", "e.outerHTML"))
	assert.False(t, browsertest.Evaluate[bool](b, `"ran" in window`))
}

func TestPageWorksByKeyboard(t *testing.T) {
	f := start(t, up.Config{Peers: 4, Overlay: ring.Chord})
	peers := f.status().Peers
	b := browsertest.Visit(t, f.site.URL())
	b.TabTo("#key")
	b.Press("Aruba\r")
	b.AwaitText("#answer .record", "ABW")
	b.TabTo("#members > g")
	b.Press(kb.ArrowRight)
	assert.Equal(t, []string{peers[1].Name}, b.Each("#members .chosen:focus", "e.dataset.name"))
	b.AwaitCount("#links > g", 2)
	assert.Equal(t, []string{peers[2].Name, peers[3].Name}, b.Each("#links > g", "e.dataset.to"), "its fingers")
	b.AwaitText("#range", "1–25 of")
	b.TabTo("#next")
	b.Press("\r")
	b.AwaitText("#range", "26–")
	b.TabTo("#pause")
	b.Press(" ")
	b.AwaitText("#tally", "Paused")
}

func TestPageSaysWhatIsWrong(t *testing.T) {
	var cfg up.Config
	cfg.Server.Secret = []byte(testSecret)
	f := start(t, cfg)
	bare, token, _ := strings.Cut(f.site.URL(), "#token=")
	b := browsertest.Visit(t, bare)
	b.AwaitText("#unlock", "asks for a token")
	b.Click("#token")
	b.Press(token + "\r")
	b.AwaitText("#empty", "There is no DHT yet")

	b = browsertest.Visit(t, f.site.URL())
	b.AwaitText("#empty", "There is no DHT yet")
	assert.Equal(t, bare, browsertest.Evaluate[string](b, "location.href"), "the token leaves the address bar")
	require.NoError(t, f.site.Close())
	b.AwaitText("#alerts", "connection to the server is lost")

	again, err := Listen(f.site.addr.String(), Config{Server: f.cluster.Server})
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, again.Close()) })
	b.AwaitText("#phase", "No DHT")
	b.AwaitCount("#alerts p", 0)
}
