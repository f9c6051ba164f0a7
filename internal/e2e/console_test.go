//go:build kernel

package e2e

import (
	"encoding/csv"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

const markup = "=1+1 <img src=x onerror=alert(1)><b>bold</b>"

func TestConsole(t *testing.T) {
	l := up(t, lab{TB: t, file: example.file}.edited(`
  shop:
    description: %[1]q
    self_service: true
    signaling: rsvp
    links: [{between: [west, east], bandwidth: 1Mbit, via: [south]}]
    classes: {voice: {match: {port: 5004}, rate: 20%%}}
    delegates: {crier: {command: [sh, -c, "echo '%[1]s'; exec sleep 9999"]}}
    sites: *sites
`, markup))
	admin := l.browser()
	step := func(name string, f func(browser)) {
		l.run(name, func(l lab) {
			b := browser{l, admin.ctx}
			defer b.explainFailure()
			f(b)
		})
	}
	step("a code logs in once", codeLogsInOnce)
	step("a drawn VPN carries a ping", drawnVPNCarriesAPing)
	step("too much bandwidth marks the link", tooMuchMarksTheLink)
	step("sites with a bandwidth get a design", sitesGetADesign)
	step("a rollback removes it", rollbackRemovesIt)
	step("the map shows a cut", mapShowsACut)
	step("every page fits, light and dark", everyPageFits)
	step("a tenant gets only its own", tenantGetsOnlyItsOwn)
	admin.do(chromedp.Navigate("about:blank"))
	l.run("no CSV cell is a formula", noCellIsAFormula)
	l.run("reports", lab.checkReports)
	l.run("Prometheus scrapes it", lab.checkPrometheus)
	l.run("a login outlives the controller", lab.checkGateway)
}

func (b browser) open(page string) {
	b.Helper()
	eval[string](b, "location.hash = %s", "#/"+page)
}

func codeLogsInOnce(b browser) {
	address := strings.TrimSpace(b.vns("console"))
	b.do(chromedp.Navigate(address))
	b.awaitText("Healthy", "clinic")
	if here := eval[string](b, "location.href"); strings.Contains(here, "login") {
		b.Errorf("the code stays in %s", here)
	}
	b.press("Log out")
	b.awaitText("Log in to VNS")
	b.do(chromedp.Navigate("about:blank"), chromedp.Navigate(address))
	b.awaitText("mistyped, used or ended")
	b.fill("Token or login code", strings.TrimSpace(b.vns("console"))+kb.Enter)
	b.awaitText("Healthy")
}

func drawnVPNCarriesAPing(b browser) {
	b.click("Design")
	b.click("New VPN")
	b.fill("Name", "acme"+kb.Enter)
	b.await("control('Site')")
	fromX, fromY := b.place("router", "south")
	toX, toY := b.place("router", "east")
	b.do(chromedp.DragAndDropXY(fromX, fromY, toX, toY))
	b.awaitOnMap("virtualLink", "0", "edge")
	b.fill("Bandwidth", "2Mbit"+kb.Enter)
	b.click("Site")
	for i, node := range []string{"south", "east"} {
		b.do(chromedp.MouseClickXY(b.place("node", node)))
		b.await("cy.nodes('.site').length === %s", i+1)
		b.fill("Name", []string{"hq", "branch"}[i]+kb.Enter)
	}
	b.await("onMap('link', 'east–south').data('label') === '2.8 Mbit free'")
	b.click("Review")
	b.awaitText("vpn acme", "bandwidth: 2Mbit")
	b.click("Apply")
	b.awaitText("Revision 2 is running.")
	b.await(`["east", "south"].every(router => [...document.querySelectorAll(".progress li")].some(e => e.textContent === router + "committed"))`)
	b.click("Done")

	b.eventually("a ping to cross", func() bool { return b.pings("acme/hq", branchHost) })
	before, _ := os.ReadFile(b.file)
	if after := b.vns("show"); !strings.HasPrefix(after, string(before)) {
		b.Errorf("what the admin had written has changed:\n%s", after)
	}
}

// This and what follows use the keyboard alone.
func tooMuchMarksTheLink(b browser) {
	b.press("south – east")
	b.fill("Bandwidth", "50Mbit"+kb.Enter)
	b.awaitText("needs 50Mbit on link east–south")
	b.awaitOnMap("virtualLink", "0", ".marked")
	if got := eval[[]string](b, "cy.edges('.link.marked').map(e => e.data('name'))"); !slices.Equal(got, []string{"east–south"}) {
		b.Errorf("marked are %q", got)
	}
	b.screenshot("design-refused")
	b.press("Discard")
	b.awaitOnMap("link", "east–south", "edge[kind]")
	b.await("cy.edges('.marked').empty()")
}

// The virtual link's row is still open.
func sitesGetADesign(b browser) {
	b.press("Remove virtual link")
	for _, site := range []string{"hq", "branch"} {
		b.press(site)
		b.fill("Site bandwidth", "1Mbit"+kb.Enter)
	}
	b.awaitText("east – south gets 1 Mbit over east, south.")
	b.screenshot("design-designed")
	b.press("Discard")
	b.awaitOnMap("virtualLink", "0", "edge")
}

func rollbackRemovesIt(b browser) {
	b.press("History")
	b.press("Revision 1")
	b.press("Roll back to this")
	b.awaitText("vpn acme")
	b.screenshot("rollback")
	b.press("Roll back")
	b.awaitText("Revision 3 is running.")
	b.screenshot("rolled-back")
	b.press("Done")
	if before, _ := os.ReadFile(b.file); b.vns("show") != string(before) {
		b.Error("another file runs")
	}
	b.eventually("its devices to go", func() bool { return !strings.Contains(b.sh("south", "ip link"), "acme") })
}

// How soon is a benchmark's to say.
func mapShowsACut(b browser) {
	b.press("Map")
	b.press("clinic")
	b.awaitOnMap("link", "core–west", ".is-up.carrying")
	b.awaitOnMap("link", "south–west", ".is-up.aside")
	b.awaitOnMap("site", "hq", "node")
	b.vns("lab", "link", "west", "core", "down")
	b.awaitOnMap("link", "core–west", ".is-down")
	b.awaitOnMap("virtualLink", "1", ".is-down")
	b.await("document.querySelector('.map-troubles').textContent.includes('Link core–west is down.')")
	b.screenshot("cut")
	b.vns("lab", "link", "west", "core", "up")
	b.awaitOnMap("link", "core–west", ".is-up")
	b.awaitText("Healthy")
}

// vpnTabs each have a text that shows only once their data has come.
var vpnTabs = [][2]string{
	{"overview", " ms"}, {"traffic", "voice"}, {"routes", "10.1.1.0/24"}, {"trace", "From"}, {"reservations", "reservation"},
	{"users", "remote user"}, {"delegates", "crier"}, {"events", "Latest first"}, {"report", "Availability"},
}

func everyPageFits(b browser) {
	pages := [][2]string{{"map/bank", "VPN-ID"}, {"vpns", markup}, {"design/bank", "No changes yet"}, {"history/2", "acme:"}, {"events", "Link core–west"}}
	for _, tab := range vpnTabs {
		pages = append(pages, [2]string{"vpns/shop/" + tab[0], tab[1]})
	}
	for _, page := range pages {
		b.open(page[0])
		b.awaitPage(page[1])
		for _, width := range []int64{390, 1440} {
			b.do(chromedp.EmulateViewport(width, 900))
			b.await("document.documentElement.scrollWidth <= innerWidth")
			for _, theme := range []string{"dark", "light"} {
				if _, err := chromedp.Call(b.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
					Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: theme}},
				}); err != nil {
					b.Fatal(err)
				}
				b.await("document.documentElement.dataset.theme === %s", theme)
				b.screenshot(fmt.Sprintf("%s-%d-%s", strings.ReplaceAll(page[0], "/", "-"), width, theme))
			}
		}
	}
}

// awaitPage also checks that nothing on it has failed, that no text has become markup, and that each control has a name.
func (b browser) awaitPage(text string) {
	b.Helper()
	b.await("document.querySelector('main')?.innerText.includes(%s) && !document.querySelector('.loading')", text)
	if bad := eval[[]string](b, `[...document.querySelectorAll(".failure, main img, main b"),
		...[...document.querySelectorAll("a, button, input, select, textarea")].filter(e => e.checkVisibility() && !nameOf(e))].map(e => e.outerHTML)`); len(bad) > 0 {
		b.Errorf("%s has %q", eval[string](b, "location.hash"), bad)
	}
}

func (b browser) screenshot(name string) {
	if dir := os.Getenv("VNS_SCREENSHOTS"); dir != "" {
		eval[bool](b, "new Promise(done => setTimeout(done, 300, true))") // canvases are painted a little later
		png, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, name+".png"), png, 0o644)
		}
		if err != nil {
			b.Error(err)
		}
	}
}

func tenantGetsOnlyItsOwn(b browser) {
	origin := eval[string](b, "location.origin")
	tapped, received := b.tap(origin)
	b.do(chromedp.Navigate(tapped))
	b.fill("Token or login code", strings.TrimSpace(b.vns("user", "add", "keeper", "--role", "tenant", "--vpn", "shop"))+kb.Enter)
	b.awaitPage(markup)
	b.awaitOnMap("virtualLink", "1", ".is-up")
	b.screenshot("tenant")
	for _, tab := range vpnTabs {
		b.open("vpns/shop/" + tab[0])
		b.awaitPage(tab[1])
	}
	for _, others := range []string{"map/bank", "vpns/bank/overview", "design", "history"} {
		b.open(others)
		b.awaitPage("Virtual links up")
	}

	b.click("Trace")
	b.await("control('To')")
	b.do(chromedp.Click("main button[type=submit]"))
	b.awaitText("Reached.")
	b.awaitOnMap("virtualLink", "1", ".traced")

	b.click("Delegates")
	b.click("Log crier on west")
	b.await("document.querySelector('[role=log]')?.innerText.includes(%s)", markup)
	b.awaitPage("crier")
	b.click("Done")

	b.click("Reservations")
	b.click("Reserve bandwidth")
	b.fill("Match", "protocol=udp,port=9")
	b.fill("Rate in Mbit", "0.2"+kb.Enter)
	b.awaitText("Reserved", "200 kbit")
	b.contains(b.vns("reservations", "shop"), "200kbit")

	all := strings.ReplaceAll(received(), eval[string](b, "localStorage['vns.token']"), "") // which can spell anything
	b.contains(all, "shop", markup, "10.1.1.0/24")
	for _, secret := range []string{"bank", "clinic", "school", "acme", "core", "south", "100.64.", "100.65.", "eth1", "eth2", "eth3", "eth4", "eth5"} {
		if i := strings.Index(all, secret); i >= 0 {
			b.Errorf("the tenant has received %q", all[max(0, i-80):min(len(all), i+80)])
		}
	}
}

func noCellIsAFormula(l lab) {
	rows, err := csv.NewReader(strings.NewReader(l.vns("report", "shop", "--csv"))).ReadAll()
	if err != nil || len(rows) < 3 || !slices.Contains(rows[1], "'"+markup) {
		l.Errorf("got %q, %v", rows, err)
	}
}
