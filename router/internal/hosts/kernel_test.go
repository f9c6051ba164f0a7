//go:build kernel

package hosts

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

func TestMain(m *testing.M) { kerneltest.Main(m) }

// The router is the machine's own namespace, where the server's goroutines open their sockets.
func onRouter(t *testing.T, script string) {
	t.Helper()
	if out, err := exec.Command("/bin/sh", "-ec", script).CombinedOutput(); err != nil {
		t.Fatalf("%s: %v\n%s", script, err, out)
	}
}

func apply(t *testing.T, s *Server, sites ...vpn.Site) {
	t.Helper()
	l := new(layout.Layout)
	for i, site := range sites {
		l.Nodes = append(l.Nodes, &layout.Node{VPN: &vpn.VPN{ID: uint16(i + 1), MTU: 1400, Encryption: vpn.Unencrypted}, Sites: []vpn.Site{site}})
	}
	if err := s.Apply(l); err != nil {
		t.Fatal(err)
	}
}

func TestRealHosts(t *testing.T) {
	host, dir, script := kerneltest.Namespace(t), t.TempDir(), filepath.Join(t.TempDir(), "script")
	if err := os.WriteFile(script, []byte("#!/bin/sh\necho $1 $ip/$mask $router $dns $lease $mtu\n"), 0o700); err != nil {
		t.Fatal(err)
	}
	expect := func(script string, wants ...string) {
		t.Helper()
		var out string
		defer func() {
			if t.Failed() {
				t.Log(out)
			}
		}()
		kerneltest.Eventually(t, script+" to say "+strings.Join(wants, ", "), func() bool {
			out, _ = host.Try(script)
			for _, want := range wants {
				if !strings.Contains(out, want) {
					return false
				}
			}
			return true
		})
	}
	udhcpc := "udhcpc -fqn -T 2 -s " + script
	// The flag of that name can lag by two minutes.
	const deprecated = "ip -6 -o address show eth0 | grep 'preferred_lft 0sec'"

	untagged, tagged := office(), office()
	tagged.Number, tagged.VLAN, tagged.Quiet, tagged.DHCP.First = 1, 100, true, addr("10.1.1.6")
	s := New(dir)
	defer func() { s.Close() }()
	apply(t, s, untagged, tagged) // before there are devices
	onRouter(t, `echo 1 >/proc/sys/net/ipv6/conf/all/forwarding
		ip -batch - <<-END
		link add va1 up type vrf table 7
		link add site0 master va1 type veth peer eth0 netns `+host.Name+`
		link add vp2-1s link site0 type vlan id 100
		address add 10.1.1.1/24 dev site0
		END`)
	defer onRouter(t, "ip link del va1; ip link del site0")
	apply(t, s, untagged, tagged) // while they are down
	onRouter(t, "ip link set site0 up; ip link set vp2-1s up")
	host.Run("ip link set eth0 up; ip link add v100 up link eth0 type vlan id 100")

	expect(udhcpc+" -i v100", "bound 10.1.1.6/24")
	if files, _ := filepath.Glob(dir + "/1-*.leases.json"); files != nil {
		t.Fatal("the untagged site's server has answered on the VLAN")
	}
	expect(udhcpc+" -i eth0 -r 10.1.1.5", "bound 10.1.1.5/24 10.1.1.1 10.1.1.4 3600 1400")
	expect("ip -6 address show eth0; ip -6 route", "inet6 2001:db8:1:", "default via fe80:", "mtu 1400")

	s.Close()
	s = New(dir)
	untagged.Addresses[1] = prefix("2001:db8:2::1/64")
	apply(t, s, untagged, tagged)
	expect(udhcpc+" -B -i eth0", "bound 10.1.1.5/24")
	expect(deprecated, "inet6 2001:db8:1:")
	expect("rdisc6 -1 eth0", "2001:db8:2::/64", "2001:db8:1::53")
	if out := host.Run("ip -6 address show v100 scope global"); out != "" {
		t.Errorf("a quiet site has been told a prefix: %s", out)
	}

	onRouter(t, "ip link del vp2-1s; ip link add vp2-1s up link site0 type vlan id 100")
	apply(t, s, untagged, tagged)
	expect(udhcpc+" -i v100", "bound 10.1.1.6/24")

	onRouter(t, "echo 1 >/proc/sys/net/ipv6/conf/site0/disable_ipv6")
	apply(t, s)
	expect(deprecated+"; echo routes: $(ip -6 route show default).", "inet6 2001:db8:2:", "routes: .")
	if files, _ := os.ReadDir(dir); len(files) > 0 {
		t.Errorf("sites that have gone leave %v", files)
	}
}
