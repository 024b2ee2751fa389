//go:build system

// Package browsertest drives headless Chromium for the tests of the pages.
package browsertest

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
	"github.com/stretchr/testify/require"
)

const (
	patience = 30 * time.Second
	tick     = 10 * time.Millisecond
)

// Browser is a tab of headless Chromium. An uncaught exception, or anything that
// the content security policy blocks, shows in its problems.
type Browser struct {
	t   *testing.T
	ctx context.Context
}

const recordProblems = `
	window.problems = [];
	for (const kind of ["error", "unhandledrejection", "securitypolicyviolation"])
		addEventListener(kind, (e) => problems.push(kind + ": " + (e.message ?? e.reason ?? e.violatedDirective)));`

func findChromium(t *testing.T) string {
	for _, name := range []string{"chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	require.NotEqual(t, "true", os.Getenv("CI"), "chromium is not on PATH")
	t.Skip("chromium is not on PATH")
	return ""
}

// Visit opens the page, and waits until it has heard from the server.
func Visit(t *testing.T, url string) *Browser {
	t.Helper()
	options := []chromedp.ExecAllocatorOption{chromedp.ExecPath(findChromium(t)), chromedp.WindowSize(1600, 1000), chromedp.Flag("no-sandbox", os.Geteuid() == 0)}
	for _, flag := range []string{"headless", "disable-gpu", "disable-quic", "no-first-run", "disable-dev-shm-usage",
		"disable-background-networking", "disable-component-update", "disable-sync"} {
		options = append(options, chromedp.Flag(flag, true))
	}
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewExecAllocator(ctx, options...)
	t.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	t.Cleanup(cancel)
	b := &Browser{t: t, ctx: ctx}
	b.open(chromedp.Navigate(url))
	t.Cleanup(b.checkProblems)
	return b
}

func (b *Browser) open(navigation chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	b.Do(navigation)
	Evaluate[bool](b, recordProblems+"true")
	b.Await(`document.querySelector("#phase").textContent !== "Connecting"`)
}

func (b *Browser) checkProblems() { require.Empty(b.t, Evaluate[[]string](b, "problems")) }

// Reload loads the page again, in the same tab.
func (b *Browser) Reload() {
	b.t.Helper()
	b.checkProblems()
	b.open(chromedp.Reload())
}

// Resize makes the page so many pixels wide and high.
func (b *Browser) Resize(width, height int64) {
	b.t.Helper()
	b.Do(chromedp.EmulateViewport(width, height))
	b.Await(fmt.Sprint("innerWidth === ", width))
}

// Upload gives a file to a file field.
func (b *Browser) Upload(selector, name, content string) {
	b.t.Helper()
	path := filepath.Join(b.t.TempDir(), name)
	require.NoError(b.t, os.WriteFile(path, []byte(content), 0o600))
	b.Do(chromedp.SetUploadFiles(chromedp.CSS(selector), []string{path}))
}

// AwaitOnScreen waits until the first match is visible, and wholly inside the window.
func (b *Browser) AwaitOnScreen(selector string) {
	b.t.Helper()
	b.Await(fmt.Sprintf(`[document.querySelector(%q)].every((e) => e?.checkVisibility({visibilityProperty: true}) &&
		[e.getBoundingClientRect()].every((r) => r.top >= -1 && r.left >= -1 && r.bottom <= innerHeight + 1 && r.right <= innerWidth + 1))`, selector))
}

// TabTo presses Tab until a match has the focus.
func (b *Browser) TabTo(selector string) {
	b.t.Helper()
	for presses := 0; len(b.Each(selector+":focus", "e.tagName")) == 0; presses++ {
		require.Less(b.t, presses, 90, "Tab never reaches %s", selector)
		b.Press(kb.Tab)
	}
}

// Picture saves the window as NAME.png in the folder that $RINGDHT_PICTURES names, if it is set.
func (b *Browser) Picture(name string) {
	b.t.Helper()
	folder := os.Getenv("RINGDHT_PICTURES")
	if folder == "" {
		return
	}
	b.Await(`document.getAnimations().every((a) => a.playState !== "running" || a.effect.getComputedTiming().iterations === Infinity)`)
	picture, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
	require.NoError(b.t, err)
	require.NoError(b.t, os.WriteFile(filepath.Join(folder, name+".png"), picture, 0o644))
}

// Do carries out actions of chromedp.
func (b *Browser) Do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	require.NoError(b.t, chromedp.Do(b.ctx, steps...))
}

// Evaluate returns the value of an expression, or of the promise that it is.
func Evaluate[Value any](b *Browser, expression string) Value {
	b.t.Helper()
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[Value](expression, chromedp.EvalAwaitPromise))
	require.NoError(b.t, err, expression)
	return value
}

// Await waits until an expression is true.
func (b *Browser) Await(condition string) {
	b.t.Helper()
	for deadline := time.Now().Add(patience); !Evaluate[bool](b, "Boolean("+condition+")"); time.Sleep(tick) {
		if time.Now().After(deadline) {
			b.t.Fatalf("still not so: %s\nthe page says:\n%s", condition, Evaluate[string](b, "document.body.innerText.slice(0, 3000) + problems"))
		}
	}
}

// AwaitText waits until a visible match has a text in it.
func (b *Browser) AwaitText(selector, text string) {
	b.t.Helper()
	b.Await(fmt.Sprintf("[...document.querySelectorAll(%q)].some((e) => e.checkVisibility() && e.textContent.includes(%q))", selector, text))
}

// AwaitCount waits until there are n matches.
func (b *Browser) AwaitCount(selector string, n int) {
	b.t.Helper()
	b.Await(fmt.Sprintf("document.querySelectorAll(%q).length === %d", selector, n))
}

// Each evaluates an expression of e for every match.
func (b *Browser) Each(selector, expression string) []string {
	b.t.Helper()
	return Evaluate[[]string](b, fmt.Sprintf("[...document.querySelectorAll(%q)].map((e) => %s)", selector, expression))
}

// Click clicks the first match.
func (b *Browser) Click(selector string) {
	b.t.Helper()
	b.Do(chromedp.Click(chromedp.CSS(selector)))
}

// Press presses keys.
func (b *Browser) Press(keys string) {
	b.t.Helper()
	b.Do(chromedp.KeyEvent(keys))
}

// Type replaces a field's text, and presses Enter.
func (b *Browser) Type(selector, text string) {
	b.t.Helper()
	Evaluate[bool](b, fmt.Sprintf(`Object.assign(document.querySelector(%q), {value: ""}).focus(), true`, selector))
	b.Press(text + "\r")
}

// Choose sets a menu or a slider as a user would.
func (b *Browser) Choose(selector, value string) {
	b.t.Helper()
	Evaluate[bool](b, fmt.Sprintf(`["input", "change"].every((kind) => Object.assign(document.querySelector(%q), {value: %q}).dispatchEvent(new Event(kind)))`, selector, value))
}
