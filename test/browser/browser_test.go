// Package browser tests the status page in headless Chromium.
package browser

import (
	"context"
	"flag"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/page"
	"github.com/chromedp/chromedp"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var screenshots = flag.String("screenshots", "", "a directory in which to save pictures of the page")

// A tab is a browser with one page open. Any error fails the test.
type tab struct {
	t   *testing.T
	ctx context.Context
}

// watchErrors collects the page's exceptions and Content-Security-Policy violations.
const watchErrors = `window.errors = [];
	addEventListener("error", (e) => errors.push(e.message));
	addEventListener("unhandledrejection", (e) => errors.push(String(e.reason)));
	addEventListener("securitypolicyviolation", (e) => errors.push(e.violatedDirective));`

func open(t *testing.T, url string) tab {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.DisableGPU, chromedp.WSURLReadTimeout(time.Minute),
		chromedp.Flag("disable-quic", true), chromedp.Flag("disable-component-update", true),
		// Chromium refuses to start as root with its sandbox.
		chromedp.Flag("no-sandbox", os.Geteuid() == 0))
	ctx, stopBrowser := chromedp.NewExecAllocator(context.WithoutCancel(t.Context()), options...)
	t.Cleanup(stopBrowser)
	ctx, closeTab := chromedp.NewContext(ctx)
	t.Cleanup(closeTab)

	b := tab{t, ctx}
	b.do(chromedp.EmulateViewport(1200, 800))
	if _, err := chromedp.Call(ctx, page.AddScriptToEvaluateOnNewDocument, page.AddScriptToEvaluateOnNewDocumentParams{Source: watchErrors}); err != nil {
		t.Fatal(err)
	}
	b.do(chromedp.Navigate(url))
	t.Cleanup(func() {
		if thrown := evaluate[[]string](b, "errors"); len(thrown) > 0 {
			t.Errorf("the page had errors: %q", thrown)
		}
	})
	return b
}

func (b tab) do(steps ...chromedp.Action[chromedp.Void]) {
	b.t.Helper()
	if err := chromedp.Do(b.ctx, steps...); err != nil {
		b.t.Fatal(err)
	}
}

func run[T any](b tab, action chromedp.Action[T]) T {
	b.t.Helper()
	result, err := chromedp.Run(b.ctx, action)
	if err != nil {
		b.t.Fatal(err)
	}
	return result
}

func evaluate[T any](b tab, script string) T {
	b.t.Helper()
	return run(b, chromedp.Evaluate[T](script))
}

// await waits until the text of the first element that matches holds want.
func (b tab) await(selector, want string) {
	b.t.Helper()
	testcluster.Eventually(b.t, selector+" to show "+strconv.Quote(want), func() bool {
		time.Sleep(100 * time.Millisecond) // Polling faster would load the browser.
		return strings.Contains(evaluate[string](b, "document.querySelector("+strconv.Quote(selector)+")?.textContent ?? ''"), want)
	})
}

// redShare returns how much of the picture of the slots is red.
func (b tab) redShare() float64 {
	b.t.Helper()
	return evaluate[float64](b, `{
		const canvas = document.getElementById("slots");
		const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
		let red = 0;
		for (let i = 0; i < data.length; i += 4) red += data[i] > 1.4 * Math.max(data[i + 1], data[i + 2]);
		red / (data.length / 4);
	}`)
}

// view checks that the page fits each screen, and saves its picture if asked to.
func (b tab) view(scene string) {
	b.t.Helper()
	for _, screen := range []struct {
		name, scheme string
		width        int64
	}{{"phone", "light", 375}, {"dark", "dark", 1200}, {"light", "light", 1200}} {
		media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: screen.scheme}}}
		if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, media); err != nil {
			b.t.Fatal(err)
		}
		b.do(chromedp.EmulateViewport(screen.width, 800))
		if width := evaluate[int64](b, `Math.max(...[...document.querySelectorAll("html, .scrolling")].map((e) => e.scrollWidth + e.getBoundingClientRect().left)) | 0`); width > screen.width {
			b.t.Errorf("%s, %s: the page is %d pixels wide on a screen of %d", scene, screen.name, width, screen.width)
		}
		if *screenshots != "" {
			b.save(scene + "-" + screen.name + ".png")
		}
	}
}

func (b tab) save(name string) {
	b.t.Helper()
	const png = 100 // Any lower quality means JPEG.
	if err := os.MkdirAll(*screenshots, 0o755); err != nil {
		b.t.Fatal(err)
	}
	if err := os.WriteFile(filepath.Join(*screenshots, name), run(b, chromedp.FullScreenshot(png)), 0o644); err != nil {
		b.t.Fatal(err)
	}
}
