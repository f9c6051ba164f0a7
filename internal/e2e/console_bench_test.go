//go:build kernel

package e2e

import (
	"bufio"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
)

// largeNetwork has 200 routers in a grid with 370 links, and 1,000 VPNs of three sites. It gives no
// locations, so all must be laid out.
func largeNetwork() string {
	const rows, columns, vpns = 10, 20, 1000
	var routers, links, all strings.Builder
	for i := range rows * columns {
		fmt.Fprintf(&routers, "  r%d: {}\n", i)
		if i%columns > 0 {
			fmt.Fprintf(&links, "  - {between: [r%d, r%d], bandwidth: 10Gbit, delay: 1ms}\n", i-1, i)
		}
		if i >= columns {
			fmt.Fprintf(&links, "  - {between: [r%d, r%d], bandwidth: 10Gbit, delay: 1ms}\n", i-columns, i)
		}
	}
	random := rand.New(rand.NewPCG(1, 2))
	for i := range vpns {
		at := random.Perm(rows * columns)
		fmt.Fprintf(&all, `  v%d:
    links:
      - {between: [r%d, r%d], bandwidth: 10Mbit}
      - {between: [r%[3]d, r%d], bandwidth: 10Mbit}
    sites:
      a: {at: r%[2]d, addresses: 10.1.1.1/24}
      b: {at: r%[3]d, addresses: 10.2.1.1/24}
      c: {at: r%[4]d, addresses: 10.3.1.1/24}
`, i, at[0], at[1], at[2])
	}
	return "version: 1\nrouters:\n" + routers.String() + "links:\n" + links.String() + "vpns:\n" + all.String()
}

// gateway returns a login address for the controller.
func (c *controller) gateway() string {
	cmd := exec.Command(binary, "console", "--listen", "127.0.0.1:0")
	cmd.Env = append(os.Environ(), "VNS_HOME="+c.home)
	out, err := cmd.StdoutPipe()
	if err != nil || cmd.Start() != nil {
		c.Fatal("vns console did not start")
	}
	c.Cleanup(func() { _, _ = cmd.Process.Kill(), cmd.Wait() })
	address, err := bufio.NewReader(out).ReadString('\n')
	if err != nil {
		c.Fatal(err)
	}
	return strings.TrimSpace(address)
}

// usable is the time since the page was asked for at which its map has been painted, with a
// VPN laid over it and every state known, and the page is free to take input.
const usable = `new Promise(done => {
	const drawn = () => document.querySelector(".map-canvas")?._cyreg.cy.nodes().is(".site") && !document.body.textContent.includes("Checking");
	const look = () => requestAnimationFrame(() => drawn() ? requestIdleCallback(() => done(performance.now())) : look());
	look();
})`

// One machine can't run 200 routers, so in both networks none has joined.
func BenchmarkConsoleLoad(b *testing.B) {
	page := lab{TB: b}.browser()
	var addresses []string
	for _, n := range [][2]string{{example.file, "bank"}, {page.write(largeNetwork()), "v0"}} {
		c := newController(b, "--lab")
		c.start()
		c.vns("apply", "--wait", "0", n[0])
		login := c.gateway()
		page.do(chromedp.Navigate(login))
		page.awaitText("Routers")
		address, _, _ := strings.Cut(login, "#")
		addresses = append(addresses, address+"#/map/"+n[1])
	}
	defer page.do(chromedp.Navigate("about:blank")) // before its controller ends
	for _, cache := range []string{"cold", "warm"} {
		var times [2][]float64
		for range 9 {
			for i, address := range addresses {
				if page.do(chromedp.Navigate("about:blank")); cache == "cold" {
					if _, err := chromedp.Call(page.ctx, network.ClearBrowserCache, cdp.Empty{}); err != nil {
						b.Fatal(err)
					}
				}
				page.do(chromedp.Navigate(address))
				times[i] = append(times[i], eval[float64](page, usable))
			}
		}
		b.Logf("%s: %.0f ms for the example, and %.0f ms for the large network", cache, median(times[0]), median(times[1]))
		report(b, cache+"-large/small", median(times[1])/median(times[0]), 0, 3)
	}
}

// The time runs from before the command that cuts the link.
func BenchmarkConsoleCut(b *testing.B) {
	l := up(b, example.file)
	page := l.browser()
	page.do(chromedp.Navigate(strings.TrimSpace(l.vns("console"))))
	for _, how := range []string{"down", "silent"} {
		var worst time.Duration
		for _, link := range l.plan.Links {
			page.awaitOnMap("link", link.Name, ".is-up")
			start := time.Now()
			l.vns("lab", "link", link.Between[0], link.Between[1], how)
			eval[bool](page, `new Promise(done => { const look = () => requestAnimationFrame(() => onMap("link", %s).is(".is-down") ? done(true) : look()); look() })`, link.Name)
			worst = max(worst, time.Since(start))
			l.vns("lab", "link", link.Between[0], link.Between[1], "up")
			page.awaitOnMap("link", link.Name, ".is-up")
			l.awaitHealth()
		}
		report(b, "s/"+how, worst.Seconds(), 0, 2)
	}
}
