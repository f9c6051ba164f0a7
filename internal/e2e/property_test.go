//go:build kernel

package e2e

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

// randomNetwork is a triangle, with VPNs that differ in every way that the kernel sees.
func randomNetwork(random *rand.Rand) string {
	pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	file := "version: 1\nrouters: {a: {}, b: {}, c: {}}\nlinks:\n"
	for _, ends := range []string{"a, b", "b, c", "a, c"} {
		file += fmt.Sprintf("  - {between: [%s], bandwidth: %s, mtu: %s}\n", ends, pick("20Mbit", "30Mbit"), pick("1500", "1500", "1400"))
	}
	file += "vpns:\n"
	for i, name := range []string{"one", "two", "three"} {
		if i > 0 && random.IntN(3) == 0 {
			continue
		}
		far := pick("b", "b", "c", "a")
		link := fmt.Sprintf("{between: [a, far], bandwidth: %s%s", pick("1Mbit", "2Mbit"), pick("", ", limit: 3Mbit"))
		if far == "b" {
			link += pick("", ", via: [c]", ", protect: true")
		}
		file += fmt.Sprintf("  %s:\n    id: %s\n    encryption: %s\n    routing: %s\n    nodes: {far: {router: %s}}\n    links: [%s}%s]\n",
			name, pick(fmt.Sprint(1+i), fmt.Sprint(1+i), fmt.Sprint(11+i)), pick("ipsec", "none"), pick("spf", "rip"), far,
			link, pick("", ", {between: [far, a], bandwidth: 1Mbit, cost: 2}"))
		file += fmt.Sprintf("    sites:\n      hq: {at: a, addresses: %s}\n      branch: {at: far, addresses: 10.2.1.1/24%s}\n",
			pick("10.1.1.1/24", "10.1.1.1/25", "10.3.1.1/24"), pick("", ", routes: {10.8.0.0/16: 10.2.1.2}"))
	}
	return file
}

func TestAnyAppliesEqualAFreshStart(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	l := up(t, lab{TB: t}.write(randomNetwork(random)))
	for range 2 {
		for range 3 {
			file := randomNetwork(random)
			t.Log(file)
			l.vns("apply", l.write(file))
		}
		l.vns("rollback")
		l.awaitHealth()
		l.sh("one/hq", "ping -c 1 -W 20 %s", branchHost)
		l.kernelsComeBack(func() {
			for router := range l.plan.Routers {
				l.vns("lab", "reboot", router)
			}
		})
	}
}

// chance matches what the kernel numbers as it goes, or draws at random. The lab
// gives a port the MTU of its cable at each reboot.
var chance = regexp.MustCompile(`^\d+: |@if\d+|index \d+|link-netns\w* \w+|spi 0x\w+|vns_deliver id \d+|priority :\w+|state (UP|UNKNOWN)|MTU was \d+|link/ether [0-9a-f:]+ brd|\(\d+ bytes\)|refcnt \d+`)

// kernelsComeBack fails unless the kernels end up as they were before f, but for
// chance. Old and new SAs of a tunnel count as one.
func (l lab) kernelsComeBack(f func()) {
	l.Helper()
	read := func() map[string][]string {
		state := l.kernels()
		for router, lines := range state {
			for i, line := range lines {
				lines[i] = strings.Join(strings.Fields(chance.ReplaceAllString(line, "")), " ")
			}
			slices.Sort(lines)
			state[router] = slices.CompactFunc(lines, func(a, b string) bool { return a == b && strings.Contains(a, "replay-window") })
		}
		return state
	}
	before := read()
	f()
	l.awaitHealth()
	var diff string
	defer func() {
		if diff != "" {
			l.Logf("(-before +after):\n%s", diff)
		}
	}()
	l.eventually("the kernels to be as they were", func() bool {
		diff = cmp.Diff(before, read())
		return diff == ""
	})
}
