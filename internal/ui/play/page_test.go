//go:build system

package play

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/ui/web/browsertest"
)

func visit(t *testing.T, name, text string) *browsertest.Browser {
	script, err := Read(name, text)
	require.NoError(t, err)
	site, err := Listen("127.0.0.1:0", "", script)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, site.Close()) })
	return browsertest.Visit(t, site.URL())
}

func toTheEnd(b *browsertest.Browser) { b.Choose("#position", "1e9") }

// run types a command, and goes to the end of what comes of it.
func run(b *browsertest.Browser, host, command string) {
	b.Choose("#host", host)
	b.Type("#command", command)
	b.Await(`document.querySelector("#command").value === ""`)
	toTheEnd(b)
}

func saved(b *browsertest.Browser) string {
	return browsertest.Evaluate[string](b, `new Promise((give) => {
		URL.createObjectURL = (blob) => (give(blob.text()), "blob:none");
		HTMLAnchorElement.prototype.click = () => {};
		document.querySelector("#save").click();
	})`)
}

func TestPageStepsThroughAQueryByKeyboardAndGoesBack(t *testing.T) {
	b := visit(t, "query", lesson(t, "query").Text)
	for _, want := range []string{"query-dht frank → server", "SUCCESS query-dht server → frank", "query frank → erin", "query erin → alice"} {
		b.Press(kb.ArrowRight)
		b.AwaitText("#inspected h3", want)
	}
	b.AwaitCount("#flights [data-from=erin][data-to=alice].chosen", 1)
	b.AwaitText("#inspected .why", "138 mod 5 = id 3, and I am id 4: forward")
	b.AwaitText("#inspected .record", "keyAruba")
	b.AwaitText("#steps [aria-current]", "sum to 491")
	b.AwaitCount("#diagram [data-kind=query]", 2)
	b.Press(kb.ArrowLeft)
	b.AwaitCount("#diagram [data-kind=query]", 1)

	b.Choose("#speed", "16")
	b.Press(" ")
	b.AwaitText("#play", "Continue")
	b.AwaitText("#steps .outcome", "erin → alice → bob → carol → dave")
	assert.Equal(t, []string{"alice", "bob", "carol", "dave"}, b.Each("#hops > g", "e.dataset.to"))
}

func TestPageDropsTheMessageThatWasClicked(t *testing.T) {
	b := visit(t, "mine.txt", "dht 3\nshow messages\nalice: teardown-dht\n")
	for range 5 {
		b.Click("#step")
	}
	const teardown = "#flights [data-kind=teardown][data-from=bob]"
	b.Await(`document.querySelector("` + teardown + `") && document.querySelector("#clock").textContent.endsWith(".5 ms")`)
	b.Click("#others [data-name=server]")
	b.AwaitText("#inspected", "Leader at")
	b.Click(teardown)
	b.AwaitText("#inspected h3", "teardown bob → carol")
	b.Click("#drop")
	b.AwaitText("#steps", "drop bob carol teardown")
	toTheEnd(b)
	assert.Equal(t, []string{"teardown", "lost: teardown", "teardown", "teardown"}, b.Each("#diagram [data-kind=teardown] .kind", "e.textContent"))
	b.AwaitText("#phase", "No DHT")

	text := saved(b)
	assert.Contains(t, text, "  bob → carol teardown\n")
	assert.Equal(t, text, filmOf(t, order{Text: text}).Text, "what is saved passes as a test")
}

func TestPageBuildsAndBreaksARingFromNothing(t *testing.T) {
	const markup = "<img src=x onerror=window.ran=1>"
	b := visit(t, "empty", lesson(t, "empty").Text)
	for _, name := range []string{"alice", "bob", "carol", "dave"} {
		run(b, name, "register")
	}
	b.Upload("#csv-file", "my birds.csv", "name,call\r\nowl,hoot\r\ncrow,caw\r\nhen,cluck\r\n")
	b.AwaitText("#steps", "alice: setup-dht 3 --data my_birds.csv")
	b.AwaitCount("#members > g", 3)
	run(b, "dave", `put duck "call=`+markup+`"`)
	b.Choose("#via", "carol")
	run(b, "dave", "query duck")
	b.AwaitText("#steps .outcome", "by way of carol")
	b.AwaitText("#steps .outcome .record", "call"+markup)
	assert.Empty(t, b.Each("main img", "e.outerHTML"))

	b.Type("#command", "explode")
	b.AwaitText("#refusal", `there is no command "explode"`)
	b.Click("#members [data-name=bob] .body")
	b.Click("#kill")
	b.AwaitCount("#members .dead[data-name=bob]", 1)
	toTheEnd(b)
	b.AwaitCount("#others .dead[data-name=bob]", 1)
	b.AwaitText("#news", "of 4 records moved")
	b.Choose("#host", "alice")
	b.Choose("#cut", "dave")
	b.AwaitCount("#cuts .cross", 2)
	b.Choose("#loss", "0.2")
	b.AwaitText("#steps", "loss 0.2")

	b.Click("#steps li:nth-child(2)")
	b.AwaitCount("#members > g", 0)
	b.Click("#forget")
	b.AwaitCount("#steps li", 1)
	b.Upload("#open-file", "two.txt", "# Two\ndht 2\n")
	b.AwaitCount("#members > g", 2)
	assert.Equal(t, []string{"Two"}, b.Each("#lesson :checked", "e.textContent"))
}

func TestPagePlaysEveryLessonToItsEnd(t *testing.T) {
	// Only a new introduction shows that a lesson has loaded, so the page opens on none of them.
	b := visit(t, "mine.txt", "dht 2\n")
	b.AwaitCount("#others [data-name=server]", 1)
	for _, script := range Lessons() {
		b.Choose("#lesson", script.Name)
		b.AwaitText("#intro", strings.TrimPrefix(strings.Split(script.Text, "\n")[2], "# "))
		toTheEnd(b)
		b.AwaitText("#play", "Replay")
		assert.Empty(t, b.Each("#steps [hidden], #news.bad", "e.textContent"), script.Name)
	}
}

func TestPageAsksForItsToken(t *testing.T) {
	const token = "a-token-that-is-long-enough-to-be-taken"
	path := filepath.Join(t.TempDir(), "token")
	require.NoError(t, os.WriteFile(path, []byte(token), 0o600))
	site, err := Listen("127.0.0.1:0", path, Lessons()[0])
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, site.Close()) })
	b := browsertest.Visit(t, site.URL())
	b.AwaitText("#phase", "Locked")
	b.Type("#token", token)
	b.AwaitCount("#others > g", 5)
}
