//go:build system

package web

import (
	"net/http"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/ringdht/ringdht/internal/redisvalue"
	"github.com/ringdht/ringdht/internal/tools/up"
	"github.com/ringdht/ringdht/internal/ui/web/browsertest"
)

// topmost is a control of the dialog that was opened last.
const topmost = "dialog:last-of-type "

func submit(b *browsertest.Browser) { b.Click(topmost + "[data-act=submit]") }

func (f *fixture) put(path, body string, headers ...string) {
	f.t.Helper()
	r := f.do(http.MethodPut, "/api/v1/"+path, body, headers...)
	require.Less(f.t, r.code, 300, r.body)
}

func TestPageBrowsesAndEditsATable(t *testing.T) {
	f := start(t, up.Config{Peers: 3})
	b := browsertest.Visit(t, f.site.URL())
	ask(b, "Republic")
	b.Click("#answer .offers .primary")
	b.AwaitText("#grid-range", "1–50 of")
	b.AwaitText("#grid-range", "records found")
	b.Type("#search", "")
	b.AwaitText("#grid-range", "1–50 of 241 records")
	browsertest.Evaluate[int](b, `document.querySelector("#grid").scrollTop = 300`)
	b.Click("#grid-next")
	b.AwaitText("#grid-range", "51–100 of 241")
	assert.Equal(t, []string{"0"}, b.Each("#grid", "String(e.scrollTop)"))
	f.put("record?table=notes&key=k&ttl=1h", `{"value": "v"}`)
	b.AwaitText("#tables", "notes")
	b.AwaitText("#grid-range", "51–100 of 241")
	b.Picture("data")

	b.Choose("#column", "Currency Unit")
	b.Type("#equals", "Aruban florin")
	b.AwaitText("#grid-range", "1–1 of 1 record")
	b.Reload()
	b.AwaitText("#grid-range", "1–1 of 1 record")
	b.Click("#grid-rows button")
	b.AwaitText("dialog h3", "Aruba")
	b.Choose("dialog [name=Region]", "<b>Mine</b>")
	f.put("record?key=Aruba", `{"Region": "Theirs", "Currency Unit": "Aruban florin"}`)
	submit(b)
	b.AwaitText("dialog .error", "changed or deleted after you opened it")
	b.AwaitText("#grid-rows", "Theirs")
	b.Click("dialog [data-act=cancel]")
	b.Click("#grid-rows button")
	b.AwaitText("dialog h3", "Aruba")
	b.Choose("dialog [name=Region]", "<b>Mine</b>")
	submit(b)
	b.AwaitText("#grid-rows", "<b>Mine</b>")

	b.Click("#grid-rows button")
	b.Click("dialog [data-act=delete]")
	b.AwaitText(topmost+"h3", "Delete Aruba?")
	assert.Equal(t, http.StatusOK, f.get("/api/v1/record?key=Aruba").code)
	submit(b)
	b.AwaitText("#grid-note", "No record matches")
	b.AwaitText("#data-news", "The record is deleted")

	b.Click("#tables [data-key=notes]")
	b.AwaitText("#grid-rows .ttl", "min")
	b.Click("#grid-rows button")
	b.AwaitText("dialog .ttl", "min")
	b.Choose("dialog [name=value]", "edited")
	submit(b)
	b.AwaitText("#grid-rows", "edited")
	assert.Greater(t, decode[answer](t, f.get("/api/v1/record?table=notes&key=k"), http.StatusOK).TTL, 3_000_000, "an edit keeps the time to live")
	b.Click("#new-record")
	b.Choose("dialog [name=key]", "k")
	submit(b)
	b.AwaitText("dialog .error", "with that key already")
	b.Choose("dialog [name=key]", "a/b c")
	submit(b)
	b.AwaitCount("#grid-rows tr", 2)
	b.Click("#drop-table")
	submit(b)
	b.AwaitCount("#tables li", 1)
	b.AwaitText("#grid-range", "of 240 records")
}

func TestPageLoadsAFileAndKeepsFiles(t *testing.T) {
	cfg := up.Config{Peers: 2, Empty: true}
	cfg.Server.Secret = []byte(testSecret)
	f := start(t, cfg)
	b := browsertest.Visit(t, f.site.URL())
	b.Choose("#chosen", "alice")
	b.Type("#key", "Aruba")
	b.AwaitText("#answer", "no table yet")
	b.AwaitText("#records", "no table yet")
	assert.Empty(t, b.Each("main .error", "e.textContent"))

	b.Click("#view-data")
	b.AwaitText("#no-tables", "no table yet")
	b.Click("#load")
	b.Upload("dialog [name=file]", "class.csv", "name;town\r\nRen\xe9;Li\xe8ge\r\nRen\xe9;Z\xfcrich\r\n")
	submit(b)
	b.AwaitText("dialog .error", "duplicate")
	b.Click("dialog [name=on-duplicate]")
	submit(b)
	b.AwaitText("#data-news", "1 record loaded into main")
	b.AwaitText("#grid-rows", "RenéZürich")

	// The dialog asks about a table that was made after it opened.
	b.Click("#load")
	b.Upload("dialog [name=file]", "late.csv", "key,value\na,1\n")
	browsertest.Evaluate[int](b, `import("./page/store.js").then((s) => s.putRecord("late", { key: "k" }, { value: "v" }, "")).then((r) => r.status)`)
	submit(b)
	b.AwaitText(topmost+"h3", "Load into late?")
	submit(b)
	b.AwaitText("#data-news", "1 record loaded into late")
	b.AwaitText("#grid-range", "1–2 of 2 records")
	browsertest.Evaluate[string](b, `location.hash = "view=data&table=gone"`)
	b.AwaitText("#data-news", "There is no table gone")

	const name = "a #1 ü%.txt"
	b.Click("#view-files")
	b.AwaitText("#file-note", "No file is stored")
	b.Upload("#upload-file", name, "first")
	b.AwaitText("#file-rows", name+"5 B")
	b.Upload("#upload-file", name, strings.Repeat("second", 50_000))
	b.AwaitText("dialog h3", "Replace")
	submit(b)
	b.AwaitText("#file-rows", "293 KiB")
	assert.Equal(t, 300_000, browsertest.Evaluate[int](b, `new Promise((give) => {
		URL.createObjectURL = (blob) => (give(blob.size), "blob:none");
		HTMLAnchorElement.prototype.click = () => {};
		document.querySelector("#file-rows .chip").click();
	})`))
	b.Click("#file-rows .danger")
	submit(b)
	b.AwaitText("#file-note", "No file is stored")
}

func TestPageShowsValuesAsWhatTheyAre(t *testing.T) {
	f := start(t, up.Config{Peers: 2, Empty: true})
	hash := redisvalue.Value{Kind: redisvalue.Hash, Fields: []redisvalue.Field{{Name: "name", Value: "Ada"}}}
	for key, value := range map[string]string{"user": hash.Encode(), "%FF%00k": "\x89PNG", "long": strings.Repeat("line\n", 100_000)} {
		f.put("value?table=redis&key="+key, value)
	}
	b := browsertest.Visit(t, f.site.URL())
	b.Resize(390, 760)
	ask(b, "user")
	b.AwaitText("#answer .value", "hash of 1 fieldnameAda")
	ask(b, "long")
	b.AwaitText("#answer", "only its start")
	assert.Less(t, browsertest.Evaluate[int](b, "document.documentElement.scrollHeight"), 3000)

	owner := decode[answer](t, f.get("/api/v1/record?table=redis&key=%FF%00k"), http.StatusOK).Owner
	b.Choose("#chosen", owner)
	b.AwaitText("#records", `\xff\x00k`)
	b.Click(`#records [title$="00k"]`)
	b.AwaitText("#answer .value", `\x89PNG`)
	b.AwaitOnScreen("#answer .found")

	b.Click("#view-data")
	b.AwaitText("#grid-rows", "hash of 1 fieldname: Ada")
	b.Click(`#grid-rows [data-key=long]`)
	b.AwaitOnScreen("dialog")
	assert.Equal(t, []string{"500000"}, b.Each("dialog textarea", "String(e.value.length)"))
	b.Click("dialog [data-act=cancel]")
	b.Click(`#grid-rows [data-key$="00k"]`)
	b.AwaitText("dialog", "cannot be edited here")
	b.Click("dialog [data-act=delete]")
	submit(b)
	b.AwaitText("#grid-range", "of 2")
}
