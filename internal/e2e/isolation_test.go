//go:build kernel

package e2e

import (
	"encoding/hex"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"
)

func (n trio) eachReachesItsOwnHosts(l lab) {
	l.each(n.vpns(), func(v string) { l.serve(v+"/branch", 7, "sh -c 'echo %s | nc -Nl 7'", v) })
	for _, v := range n.vpns() {
		if got := l.sh(v+"/hq", "nc -dw 30 %s 7", branchHost); got != v {
			l.Errorf("%s's hq reached the branch of %q", v, got)
		}
	}
}

// The kernel limits errors to each host, so the first ping may get none.
var errorNumber = regexp.MustCompile(`icmp_seq=\d+ `)

func (n trio) noSiteReachesTheProvider(l lab) {
	addresses := []string{"10.3.1.2", l.plan.Routers[n.near].Address, l.plan.Routers[n.far].Address} // the first is nobody's
	for _, link := range l.plan.Links {
		if slices.Contains(link.Between, n.near) && slices.Contains(link.Between, n.core) {
			for _, a := range link.Addresses {
				addresses = append(addresses, netip.MustParsePrefix(a).Addr().String())
			}
		}
	}
	l.each(n.vpns(), func(v string) {
		out := l.sh(v+"/hq", `for a in %s; do echo $a $(ping -nc 1 -w 20 $a | grep -m 1 icmp_seq); done`, strings.Join(addresses, " "))
		for _, a := range addresses {
			l.contains(errorNumber.ReplaceAllString(out, ""), a+" From "+hqGateway+" Destination Host Unreachable")
		}
		out = l.sh(v+"/hq", "for port in 7400 7401 7402; do nc -nvzw 20 %s $port 2>&1 || :; done", hqGateway)
		if strings.Count(out, "Connection refused") != 3 {
			l.Errorf("%s's hq is not refused at its router's ports:\n%s", v, out)
		}
	})
	l.sh(n.near, "for port in 7400 7401 7402; do nc -z 127.0.0.1 $port; done")
}

func (n trio) tracerouteStaysInside(l lab) {
	for v, want := range map[string]string{
		n.ring:  "10.1.1.1 10.2.1.1 10.2.1.2",
		n.plain: "10.1.1.1 198.18.0.",
	} {
		got := l.sh(v+"/hq", "echo $(traceroute -nq 1 -N 1 -w 20 %s | awk 'NR > 1 {print $2}')", branchHost)
		if !strings.HasPrefix(got, want) || !strings.HasSuffix(got, branchHost) || strings.Contains(got, "100.") || strings.Contains(got, "*") {
			l.Errorf("%s's traceroute shows %s", v, got)
		}
	}
}

func (n trio) coreSeesCiphertext(l lab) {
	const secret, pings = "top secret words", 3
	capture := fmt.Sprintf("/tmp/%s.pcap", n.core)
	l.background(n.core, "sh -c 'exec tcpdump -Z root -Uni %s -w %s --immediate-mode 2>%[2]s.log'", l.port(n.core, n.near), capture)
	l.eventually("tcpdump", func() bool { return l.trySh(n.core, "grep listening %s.log", capture).status == 0 })
	l.each(n.vpns(), func(v string) { l.sh(v+"/hq", "ping -c %d -i 0.2 -w 60 -s 200 -p %x %s", pings, secret, branchHost) })

	l.each(n.vpns(), func(v string) {
		var frames []string
		l.eventually("the capture to hold "+v+"'s pings", func() bool {
			id := l.plan.Vpns[v].Id
			frames = strings.Split(l.tshark(l.vns("lab", "exec", n.core, "cat", capture), "-T", "fields", "-E", "occurrence=f", "-e", "frame.protocols", "-e", "udp.payload",
				"-Y", fmt.Sprintf("vxlan.vni >= %d && vxlan.vni < %d && !rip && !igmp && !(%s)", id<<8, (id+1)<<8, probeFilter)), "\n")
			return len(frames) >= 2*pings
		})
		// The VPN that is not encrypted proves that these would be found.
		plain := v == n.plain
		for _, frame := range frames {
			if strings.Contains(frame, ":vxlan:eth:ethertype:ip:esp") == plain {
				l.Errorf("%s sent %s", v, frame)
			}
			for _, telltale := range [][]byte{[]byte(secret), netip.MustParseAddr(hqHost).AsSlice(), netip.MustParseAddr(branchHost).AsSlice()} {
				if strings.Contains(frame, hex.EncodeToString(telltale)) != plain {
					l.Errorf("looking for %q in %s's %s: want %t", telltale, v, frame, plain)
				}
			}
		}
	})
}

func (n trio) coreGetsNoKeys(l lab) {
	const spis = "ip xfrm state | grep -o 'spi 0x[0-9a-f]*' | sort"
	before := l.sh(n.near, spis)
	if strings.Count(before, "spi") < 4 {
		l.Errorf("the edge of two encrypted VPNs has these SAs:\n%s", before)
	}
	for _, router := range []string{n.core, n.crossed} {
		// With its own, valid credential it claims to be the far edge.
		offer := fmt.Sprintf(`{"version":1,"tunnels":[{"vpn":%q,"id":%d,"from":%q,"to":%q,"spi":4096}]}`, n.ring, l.plan.Vpns[n.ring].Id, n.far, n.near)
		l.copyCredential(router)
		answer := l.sh(router, `(echo '%s'; echo '{}') | timeout 60 openssl s_client -quiet -connect %s:7402 -cert /tmp/credential 2>/dev/null || :`,
			offer, l.plan.Routers[n.near].Address)
		l.contains(answer, `"refused":"the plan has no such tunnel between these routers"`)
		if got := l.sh(router, "ip xfrm state; ip xfrm policy"); got != "" {
			l.Errorf("router %s holds keys or policies", router)
		}
	}
	if after := l.sh(n.near, spis); after != before {
		l.Errorf("the edge's SAs were\n%s\nand are\n%s", before, after)
	}
}
