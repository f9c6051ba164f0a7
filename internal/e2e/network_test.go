//go:build kernel

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// The hosts of every VPN's two sites.
const (
	hqHost, hqGateway = "10.1.1.2", "10.1.1.1"
	branchHost        = "10.2.1.2"
)

// A trio is a network in which three VPNs run from hq on one router to branch
// on another, and share the link from the first to a core router.
type trio struct {
	file            string
	near, core, far string
	crossed         string // a router that the ring's way round merely crosses
	ring            string // encrypted, with a node on core and a way round
	line            string // encrypted, and only crosses core
	plain           string // not encrypted
	detour          string // the ring's route with the shared link down
	shares          [3]float64
}

var example = trio{
	"../../examples/three-customers.yaml", "west", "core", "east", "south",
	"bank", "clinic", "school", "west (south) east", [3]float64{50, 30, 20},
}

// threeVPNs prefers the outside one, since other tests run the example.
func threeVPNs() trio {
	if file, ok := shared("three-vpns.yaml"); ok {
		return trio{file, "a", "b", "c", "d", "acme", "globex", "initech", "a (d) e c", [3]float64{20, 40, 40}}
	}
	return example
}

func (n trio) vpns() []string { return []string{n.ring, n.line, n.plain} }

func TestThreeVPNs(t *testing.T) {
	n := threeVPNs()
	l := up(t, n.file)
	l.run("up means converged", n.upMeansConverged)
	l.run("each reaches its own hosts", n.eachReachesItsOwnHosts)
	l.run("no site reaches the provider", n.noSiteReachesTheProvider)
	l.run("traceroute shows the customer's network", n.tracerouteStaysInside)
	l.run("the core sees ciphertext", n.coreSeesCiphertext)
	l.run("the core gets no keys", n.coreGetsNoKeys)
	l.run("large transfers arrive intact", n.largeTransfersArrive)
	l.run("stats count each VPN apart", n.statsCountApart)
	l.run("routes are the kernel's", n.routesAreShown)
	l.run("each fails over by its own topology", n.failsOver)
	l.run("a bad file changes nothing", n.badFileChangesNothing)
	l.run("VPNs come and go", n.vpnsComeAndGo)
	l.run("down leaves nothing", downLeavesNothing)
}

func TestAbilene(t *testing.T) {
	file, ok := shared("abilene.yaml")
	if !ok {
		t.Skip("set VNS_SHARED to a folder that holds networks/abilene.yaml")
	}
	l := up(t, file)
	if got, want := l.route("research", "dc", "seattle"), "washington new-york chicago indianapolis kansas-city denver seattle"; got != want {
		t.Errorf("the route is %s, want %s", got, want)
	}
	if got := l.leastRoundTrip("research/dc", branchHost); got < 77.5 {
		t.Errorf("a round trip took %v ms, less than the links' delays", got)
	}
	l.vns("lab", "link", "denver", "kansas-city", "down")
	l.awaitRoute("research", "dc", "seattle", "washington atlanta houston los-angeles sunnyvale seattle")
	l.awaitPing("research/dc")
}

func (n trio) upMeansConverged(l lab) {
	for _, v := range n.vpns() {
		l.sh(v+"/hq", "ping -c 1 -W 20 %s", branchHost)
	}
	l.contains(l.vns("status"), "Revision 1: healthy.")
}

func downLeavesNothing(l lab) {
	mounts := func() string {
		text, err := os.ReadFile("/proc/self/mountinfo")
		if err != nil {
			l.Fatal(err)
		}
		return string(text)
	}
	ours := func() (found []string) {
		files, _ := filepath.Glob("/proc/[0-9]*/environ")
		for _, f := range files {
			if env, _ := os.ReadFile(f); strings.Contains(string(env), "VNS_HOME="+l.home+"\x00") {
				found = append(found, f)
			}
		}
		return found
	}
	if len(ours()) < 2 {
		l.Fatalf("the running lab has only the processes %v", ours())
	}
	before := mounts()
	l.vns("lab", "down")
	if left := ours(); left != nil {
		l.Errorf("processes are left: %v", left)
	}
	// Namespaces and mounts are the machine's own, so none may ever have shown here.
	if mounts() != before || strings.Contains(before, l.home) {
		l.Errorf("the lab had mounts on the host:\n%s", before)
	}
	if left, _ := os.ReadDir(l.home); len(left) > 0 {
		l.Errorf("files are left: %v", left)
	}
	l.contains(l.try("status").stderr, "no lab is running")
}

func (l lab) contains(text string, parts ...string) {
	l.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			l.Errorf("no %q in:\n%s", part, text)
		}
	}
}
