//go:build kernel

package e2e

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

// A browser is a headless Chromium. Whatever its page throws, and whatever the content policy refuses, fails the test.
type browser struct {
	lab
	ctx context.Context
}

// inPage is in scope of every script. A control goes by its label or its first line of text.
const inPage = `
	const nameOf = e => (e.ariaLabel ?? (e.labels?.[0] ?? e).innerText ?? "").trim().split("\n")[0];
	const control = name => [...(document.querySelector("dialog[open]") ?? document).querySelectorAll("a, button, input, select, textarea")]
		.find(e => nameOf(e) === name && e.checkVisibility() && !e.disabled && e.ariaDisabled !== "true");
	const canvas = document.querySelector(".map-canvas"), cy = canvas?._cyreg.cy;
	const onMap = (kind, name) => cy?.elements().filter(e => e.data("kind") === kind && e.data("name") === name)[0];`

func (l lab) browser() browser {
	// It has no way to any other host.
	options := append(chromedp.DefaultExecAllocatorOptions[:], chromedp.WindowSize(1440, 900), chromedp.DisableGPU,
		chromedp.Flag("no-proxy-server", true), chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	ctx, stop := chromedp.NewExecAllocator(context.Background(), options...)
	ctx, closeTab := chromedp.NewContext(ctx)
	b, messages := browser{l, ctx}, chromedp.Console(ctx)
	var reading sync.WaitGroup
	reading.Go(func() {
		for m, err := range messages {
			if err == nil && (m.Type == "error" || m.Type == chromedp.ConsoleException) && !strings.Contains(m.Text, "the server responded with a status") {
				l.Errorf("the page says: %s", m.Text)
			}
		}
	})
	l.Cleanup(func() {
		closeTab()
		stop()
		reading.Wait()
	})
	return b
}

func (b browser) explainFailure() {
	if b.Failed() {
		text, _ := chromedp.Run(b.ctx, chromedp.Evaluate[string]("document.body.innerText"))
		b.Logf("the page shows:\n%.3000s", text)
	}
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, commandTimeout)
	defer cancel()
	if err := chromedp.Do(ctx, steps...); err != nil {
		b.Fatal(err)
	}
}

// eval awaits an expression, in which each %s stands for an argument.
func eval[T any](b browser, expression string, args ...any) T {
	b.Helper()
	for _, arg := range args {
		text, _ := json.Marshal(arg)
		expression = strings.Replace(expression, "%s", string(text), 1)
	}
	script := fmt.Sprintf("(async () => {%s; return %s})()", inPage, expression)
	value, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script, chromedp.EvalAwaitPromise))
	if err != nil {
		b.Fatalf("%s: %v", expression, err)
	}
	return value
}

func (b browser) await(expression string, args ...any) {
	b.Helper()
	b.eventually(fmt.Sprint(expression, args), func() bool { return eval[bool](b, "!!("+expression+")", args...) })
}

func (b browser) awaitText(texts ...string) {
	b.Helper()
	for _, text := range texts {
		b.await("document.body.innerText.includes(%s)", text)
	}
}

// awaitOnMap waits until a part is drawn as the selector says.
func (b browser) awaitOnMap(kind, name, selector string) {
	b.Helper()
	b.await("onMap(%s, %s)?.is(%s)", kind, name, selector)
}

func (b browser) click(name string) {
	b.Helper()
	b.await("control(%s)", name)
	at := eval[[2]float64](b, `[control(%s)].map(e => (e.scrollIntoView({block: "nearest"}), e.getBoundingClientRect())).flatMap(r => [r.x + r.width/2, r.y + r.height/2])`, name)
	b.do(chromedp.MouseClickXY(at[0], at[1]))
}

// place gives the pixel of a router, node or site.
func (b browser) place(kind, name string) (x, y float64) {
	b.Helper()
	b.awaitOnMap(kind, name, "node")
	at := eval[[2]float64](b, `["x", "y"].map(axis => canvas.getBoundingClientRect()[axis] + onMap(%s, %s).renderedPosition(axis))`, kind, name)
	return at[0], at[1]
}

// reach presses Tab until a control has the focus.
func (b browser) reach(name string) {
	b.Helper()
	b.await("control(%s)", name)
	for range 200 {
		if eval[bool](b, "document.activeElement === control(%s)", name) {
			return
		}
		b.do(chromedp.KeyEvent(kb.Tab))
	}
	b.Fatalf("the keyboard does not reach %q", name)
}

// press works a control with the keyboard alone.
func (b browser) press(name string) {
	b.Helper()
	b.reach(name)
	b.do(chromedp.KeyEvent(kb.Enter))
}

// fill types over a field's text, or picks the option that starts so.
func (b browser) fill(name, text string) {
	b.Helper()
	b.reach(name)
	b.do(chromedp.Evaluate[chromedp.Void]("document.activeElement.select?.()"), chromedp.KeyEvent(text))
}

// tap returns another address for the console, and all that the API has answered there.
func (l lab) tap(address string) (tapped string, received func() string) {
	target, err := url.Parse(address)
	if err != nil {
		l.Fatal(err)
	}
	var mu sync.Mutex
	var all bytes.Buffer
	server := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite:      func(r *httputil.ProxyRequest) { r.SetURL(target); r.Out.Header.Set("Accept-Encoding", "identity") },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) },
		ModifyResponse: func(r *http.Response) error {
			body, err := io.ReadAll(r.Body)
			_ = r.Body.Close()
			if r.Body = io.NopCloser(bytes.NewReader(body)); r.Request.Method == http.MethodPost {
				mu.Lock()
				defer mu.Unlock()
				all.Write(body)
			}
			return err
		},
	})
	l.Cleanup(server.Close)
	return server.URL, func() string {
		mu.Lock()
		defer mu.Unlock()
		return all.String()
	}
}
