//go:build system

package play

import (
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/ui/web/browsertest"
)

const western = "name;town\r\nRen\xe9;Li\xe8ge\r\nRen\xe8;Z\xfcrich\r\nZo\xeb;K\xf6ln\r\n"

func TestPageGoesFromAFileToADrawnQuery(t *testing.T) {
	b := visit(t, "ring", lesson(t, "ring").Text)
	b.Resize(1280, 720)
	b.AwaitText("#hints", "query Aruba")
	b.Upload("#csv-file", "class.csv", western)
	b.AwaitText("#hints .chip", "query René")
	b.AwaitText("#facts", "records3")
	b.Click("#hints .chip")
	b.AwaitText("#steps code", "frank: query René")
	toTheEnd(b)
	b.AwaitText("#steps .outcome .record", "townLiège")
	b.AwaitCount("#members .owner", 1)

	b.Upload("#csv-file", "twice.csv", "k,v\na,1\na,2\n")
	b.AwaitText("dialog .error", "--on-duplicate")
	b.AwaitText("#facts", "records3")
	b.Type("dialog [name=options]", "--on-duplicate last")
	b.AwaitText("#facts", "records1")

	run(b, "alice", "help load")
	b.AwaitText("#steps .outcome .record", "--no-headerThe first row is a record")
	b.AwaitText("#hints", "leave-dht")
	assert.NotContains(t, b.Each("#do-card .chip", "String(e.scrollWidth > e.clientWidth)"), "true", "no chip is cut")
}

func TestPageDrawsPeersUnderTheNamesThatTheyRegister(t *testing.T) {
	b := visit(t, "empty", lesson(t, "empty").Text)
	run(b, "alice", "register ann 127.0.0.1 1501")
	assert.Equal(t, []string{"ann"}, b.Each("#host", "e.value"))
	run(b, "bob", "register ben 127.0.0.1 1502")
	run(b, "carol", "register cat")
	run(b, "dave", "register alice")
	run(b, "ann", "setup-dht 3 --backups 0")
	assert.Equal(t, []string{"ann", "ben", "cat"}, b.Each("#members > g", "e.dataset.name"))
	b.Choose("#via", "ben")
	run(b, "alice", "query Aruba")
	assert.Equal(t, []string{"ben cat", "cat ann"}, b.Each("#hops > g", `e.dataset.from + " " + e.dataset.to`))

	run(b, "", "kill cat")
	b.AwaitText("#phase.bad", "Records are lost")
	run(b, "", "kill server")
	b.AwaitText("#phase.bad", "The server is dead")
}

func TestPageKeepsWorkAndKeysDoNoHarm(t *testing.T) {
	b := visit(t, "join", lesson(t, "join").Text)
	b.AwaitText("#intro", "dave is Free")
	b.TabTo("#lesson")
	for range 8 {
		b.Press(kb.ArrowRight)
	}
	b.AwaitText("#inspected h3", "reset-id")
	assert.Equal(t, []string{"join"}, b.Each("#lesson", "e.value"))
	b.AwaitCount("#flights .chosen[data-kind=reset-id]", 1)
	b.Picture("play")

	b.Choose("#host", "bob")
	b.Click("#kill")
	b.AwaitText("#play", "Pause")
	b.Press(" ")
	b.AwaitText("#play", "Play")
	b.TabTo("#cut")
	b.Press(kb.ArrowDown)
	b.Press(kb.Escape)
	toTheEnd(b)
	b.AwaitText("#steps .skipped", "no longer happens")
	assert.Equal(t, []string{"dave: join-dht", "kill bob"}, b.Each("#steps code", "e.textContent"))
	assert.Empty(t, b.Each("#news.bad", "e.textContent"))

	b.Choose("#lesson", "query")
	b.AwaitText("#intro", "so frank does")
	b.Choose("#lesson", "join")
	b.AwaitText("#steps", "kill bob")
	b.Reload()
	b.AwaitText("#steps", "kill bob")
	b.AwaitText("#play", "Replay")

	b.TabTo("#others [data-name=server]")
	b.Press("\r")
	b.AwaitText("#inspected h3", "server")
	b.TabTo("#diagram [role=listitem]")
	b.Press(kb.Home + "\r")
	b.AwaitText("#inspected h3", "join-dht dave → server")
	b.TabTo("#steps li")
	b.Press("\r")
	b.AwaitText("#clock", "0.0 ms")

	b.Click("#restart")
	b.Click("dialog [data-act=submit]")
	b.AwaitCount("#steps code", 1)
}

func TestPageKeepsTheRingInSightOnAPhone(t *testing.T) {
	b := visit(t, "query", lesson(t, "query").Text)
	b.Resize(390, 760)
	b.AwaitOnScreen("#lesson-card")
	b.Click("#step")
	b.Click("#flights > g")
	for _, part := range []string{"#ring", "#step", "#inspected h3"} {
		b.AwaitOnScreen(part)
	}
	b.Click("#members [data-name=bob] .body")
	for _, part := range []string{"#ring", "#command", "#kill"} {
		b.AwaitOnScreen(part)
	}
}

func TestTheStaticSitePlaysALessonByItsLink(t *testing.T) {
	root := t.TempDir()
	out, err := exec.Command("sh", "../../../scripts/site.sh", filepath.Join(root, "any", "path")).CombinedOutput()
	require.NoError(t, err, "%s", out)
	var size int64
	require.NoError(t, fs.WalkDir(os.DirFS(root), ".", func(_ string, entry fs.DirEntry, err error) error {
		if info, _ := entry.Info(); err == nil && !entry.IsDir() {
			size += info.Size()
		}
		return err
	}))
	assert.LessOrEqual(t, size, int64(5_000_000), "even from a host that compresses nothing")
	host := httptest.NewServer(http.FileServer(http.Dir(root)))
	t.Cleanup(host.Close)

	b := browsertest.Visit(t, host.URL+"/any/path/#lesson=host")
	b.AwaitText("#intro", "Three hosts")
	b.Click("#steps li:nth-child(4)")
	b.AwaitCount("#others .server.dead", 1)
	assert.Equal(t, lesson(t, "host").Text, saved(b), "WebAssembly plays it as the program does")

	b.Choose("#lesson", "file")
	b.AwaitText("#intro", "12,000 bytes")
	assert.Equal(t, "#lesson=file", browsertest.Evaluate[string](b, "location.hash"))
	b.Click("#steps li:nth-child(3)")
	b.Click("#step")
	b.Click("#step")
	b.AwaitText("#flights", "part of write")
	b.Type("#command", "explode")
	b.AwaitText("#refusal", `there is no command "explode"`)
	b.Upload("#csv-file", "class.csv", western)
	b.AwaitText("#hints", "query René")
}
