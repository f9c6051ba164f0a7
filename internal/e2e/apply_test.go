//go:build kernel

package e2e

import (
	"os"
	"strings"

	"github.com/google/go-cmp/cmp"
)

func (l lab) kernelsStay(f func()) {
	l.Helper()
	before := l.kernels()
	f()
	if diff := cmp.Diff(before, l.kernels()); diff != "" {
		l.Errorf("kernels changed:\n%s", diff)
	}
}

// addition is a file of VPNs, with the trio's routers filled in.
func (n trio) addition(l lab, name string) string {
	l.Helper()
	text, err := os.ReadFile("testdata/" + name)
	if err != nil {
		l.Fatal(err)
	}
	return l.edited("%s", strings.NewReplacer("NEAR", n.near, "CORE", n.core, "FAR", n.far, "CROSSED", n.crossed).Replace(string(text)))
}

func (n trio) badFileChangesNothing(l lab) {
	l.kernelsStay(func() {
		r := l.try("apply", n.addition(l, "bad.yaml"))
		if r.status != 1 || r.stdout != "" || strings.Count(r.stderr, "edited.yaml:") != 6 {
			l.Errorf("want six problems and status 1, got %+v", r)
		}
		l.contains(r.stderr, "needs 100Mbit", `"nowhere"`, `"colour"`, "overlap", "connect", "10MB")
		l.contains(l.vns("apply", n.file), "No changes. Revision 1 runs.")
		l.contains(l.vns("apply", l.edited("# a comment\n")), "stored as revision 2.")
	})
}

func (n trio) vpnsComeAndGo(l lab) {
	l.kernelsStay(func() {
		l.contains(l.vns("apply", n.addition(l, "more.yaml")), "+ add vpn twins", "+ add vpn wide")
		l.run("two edges on one router", func(l lab) {
			l.sh("twins/left", "ping -c 1 -W 20 %s", branchHost)
			if got := l.sh(n.core, "ip xfrm state | grep -c spi"); got == "0" {
				l.Error("they are not encrypted")
			}
		})
		l.run("networks behind a site", func(l lab) {
			l.sh("wide/branch", "ip address add 10.8.3.3/32 dev lo")
			l.sh("wide/hq", "ping -c 1 -W 20 10.8.3.3")
		})
		l.contains(l.vns("apply", n.file), "- remove vpn twins", "- remove vpn wide")
		l.contains(l.try("lab", "exec", "wide/hq", "true").stderr, `no router or host "wide/hq"`)
	})
}
