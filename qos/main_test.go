//go:build kernel

package qos

import (
	"net"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

// Tests that depend on packets' timing are not parallel, so they have the CPUs to themselves.
func TestMain(m *testing.M) { kerneltest.Main(m) }

const network = `
version: 1
routers: {west: {address: 192.0.2.1}, east: {address: 192.0.2.2}}
links:
  - {between: [west:eth0, east:eth0], addresses: [198.51.100.0/31, 198.51.100.1/31], bandwidth: 30Mbit}
vpns:
  acme: {id: 10, links: [{between: [west, east], bandwidth: 4Mbit}]}
`

const globex = "  globex: {id: 11, links: [{between: [west, east], bandwidth: 2Mbit, limit: 3Mbit}]}\n"

// plan compiles west's plan after edits, which are pairs of old and new text.
func plan(t *testing.T, edits ...string) *vpn.Plan {
	t.Helper()
	file := network
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(file, edit[0]) {
			t.Fatalf("no %q in the file", edit[0])
		}
		file = strings.Replace(file, edit[0], edit[1], 1)
	}
	n, err := vpn.Compile("network.yaml", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n.Plans()["west"]
}

type router struct {
	*kerneltest.NS
	*Shaper
	forwarder *vrf.Forwarder
	t         *testing.T
}

// newRouter makes a router whose ports have several queues, as real ones do, and
// send nothing of their own accord.
func newRouter(t *testing.T) *router {
	r := &router{NS: kerneltest.Namespace(t), t: t}
	r.Run(`echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6
		for port in eth0 eth1; do ip link add $port up numtxqueues 2 type dummy; done`)
	r.Do(func() {
		var err error
		if r.Shaper, err = Open(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(r.Close)
		if r.forwarder, err = vrf.Open(); err != nil {
			t.Fatal(err)
		}
		t.Cleanup(r.forwarder.Close)
	})
	return r
}

func (r *router) apply(p *vpn.Plan) {
	r.t.Helper()
	r.Do(func() {
		if err := r.forwarder.Apply(p); err != nil {
			r.t.Fatal(err)
		}
	})
	if err := r.Apply(p); err != nil {
		r.t.Fatal(err)
	}
}

var history = regexp.MustCompile(`refcnt \d+|index \d+`)

// state is every qdisc, class and filter, as tc shows it.
func (r *router) state() []string {
	script := "tc -d -batch - <<END\nqdisc show\n"
	r.Do(func() {
		devices, err := net.Interfaces()
		if err != nil {
			r.t.Fatal(err)
		}
		for _, d := range devices {
			script += strings.ReplaceAll("class show dev D\nfilter show dev D\nfilter show dev D egress\n", "D", d.Name)
		}
	})
	return r.Lines(script+"END", history)
}
