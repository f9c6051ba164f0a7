//go:build kernel

package vrf

import (
	"fmt"
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/vpn"
)

// Tests that depend on packets' timing are not parallel, so they have the CPUs to themselves.
func TestMain(m *testing.M) { kerneltest.Main(m) }

const network = `
version: 1
routers: {west: {address: 192.0.2.1}, core: {address: 192.0.2.2}, east: {address: 192.0.2.3}}
links:
  - {between: [west:eth0, east:eth0], addresses: [198.51.100.1/29, 198.51.100.2/29], bandwidth: 10Mbit}
  - {between: [west:eth1, core:eth0], addresses: [198.51.100.8/31, 198.51.100.9/31], bandwidth: 10Mbit}
  - {between: [core:eth1, east:eth1], addresses: [198.51.100.10/31, 198.51.100.11/31], bandwidth: 10Mbit}
` + vpns

const vpns = `vpns:
  acme:
    id: 10
    links: [{between: [west, east], bandwidth: 1Mbit}]
    sites:
      hq: {at: west, port: eth2, addresses: [10.1.1.1/24]}
      branch: {at: east, port: eth2, addresses: [10.2.1.1/24]}
`

// plan compiles west's plan after edits, which are pairs of old and new text.
// Empty old text stands for the end.
func plan(t *testing.T, edits ...string) *vpn.Plan {
	t.Helper()
	file := network
	for edit := range slices.Chunk(edits, 2) {
		switch {
		case edit[0] == "":
			file += edit[1] + "\n"
		case strings.Contains(file, edit[0]):
			file = strings.Replace(file, edit[0], edit[1], 1)
		default:
			t.Fatalf("no %q in the file", edit[0])
		}
	}
	n, err := vpn.Compile("network.yaml", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n.Plans()["west"]
}

var (
	noVPNs      = []string{vpns, ""}
	unencrypted = []string{"id: 10", "id: 10\n    encryption: none"}
)

type router struct {
	*kerneltest.NS
	*Forwarder
	t *testing.T
}

// newRouter makes a router whose named ports lead nowhere.
func newRouter(t *testing.T, ports ...string) *router {
	r := &router{NS: kerneltest.Namespace(t), t: t}
	var commands []string
	for i, port := range ports {
		commands = append(commands, fmt.Sprintf("link add %s address 02:01:00:00:00:%02x type dummy", port, i))
	}
	r.Run(batch("ip", commands...))
	r.Do(func() {
		var err error
		if r.Forwarder, err = Open(); err != nil {
			t.Fatal(err)
		}
	})
	t.Cleanup(r.Close)
	return r
}

// batch saves starting a process for each command, which is slow under emulation.
func batch(program string, commands ...string) string {
	return program + " -batch - <<END\n" + strings.Join(commands, "\n") + "\nEND\n"
}

func (r *router) try(p *vpn.Plan) (err error) {
	r.Do(func() { err = r.Apply(p) })
	return err
}

func (r *router) apply(p *vpn.Plan) {
	r.t.Helper()
	if err := r.try(p); err != nil {
		r.t.Fatal(err)
	}
}

// plug joins a new port to a new host.
func (r *router) plug(port string, commands ...string) *kerneltest.NS {
	host := kerneltest.Namespace(r.t)
	host.Run(batch("ip", append([]string{"link add eth0 up type veth peer name " + port + " netns " + r.Name}, commands...)...))
	return host
}

// history is what differs between two kernels that forward alike: numbers that
// are handed out in order, a set's order, carrier that is reported late, a VRF's random MAC,
// what a port keeps from having been up, and ports' own IPv6.
var history = regexp.MustCompile(`^\d+: |index \d+|state \w+|qdisc no\w+|addrgenmode \w+|,LOWER_UP|NO-CARRIER,|` +
	`link/ether \S+ brd \S+ promiscuity 0 +allmulti 0 minmtu 1280|.*eth\d +inet6.*|.*(fe80|ff00)::.* dev eth\d.*|(local|anycast) fe80::.*|tentative|0x00000[0-9a-f]{3}|0x[0-9a-f]{4}0000|` +
	`id \d+ name vns_spread|elements = \{|[,}]\s*$`)

// state is all that forwards, as ip, tc and nft show it after some
// commands for ip.
func (r *router) state(first ...string) []string {
	var filters, switches, names []string
	r.Do(func() {
		devices, err := net.Interfaces()
		if err != nil {
			r.t.Fatal(err)
		}
		for _, d := range devices {
			if d.Name[0] == 'v' {
				// A redirect to an input holds its device's index, which depends on history.
				names = append(names, fmt.Sprintf("priority :%x ", d.Index), "to "+d.Name+" ")
				filters = append(filters, "filter show dev "+d.Name+" ingress", "filter show dev "+d.Name+" egress")
				if off, _ := os.ReadFile("/proc/sys/net/ipv6/conf/" + d.Name + "/disable_ipv6"); string(off) == "0\n" {
					switches = append(switches, "IPv6 is on at "+d.Name)
				}
			}
		}
	})
	show := slices.Concat(first, []string{"link show", "address show", "neighbour show nud permanent", "route show table all", "rule show"})
	lines := r.Lines(batch("ip -o -d", show...)+batch("tc", filters...)+"nft list ruleset", history)
	named := strings.NewReplacer(names...)
	for i := range lines {
		lines[i] = named.Replace(lines[i])
	}
	lines = append(lines, switches...)
	slices.Sort(lines)
	return lines
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Errorf("got the error %v, want one with %q", err, text)
	}
}

func wantText(t *testing.T, got string, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if !strings.Contains(got, text) {
			t.Errorf("want %q in:\n%s", text, got)
		}
	}
}
