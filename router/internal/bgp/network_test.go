package bgp

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// seed makes every run try the same cases.
func seed() {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.nofailfile", "true") != nil {
		panic("rapid's flags have changed")
	}
}

const file = `
version: 1
routers: {west: {}, core: {}, east: {}}
links: [{between: [west, core], bandwidth: 1G}, {between: [core, east], bandwidth: 1G}]
vpns:
  acme:
    id: 10
    encryption: ipsec
    links: [{between: [west, core], bandwidth: 1M}, {between: [core, east], bandwidth: 1M}]
    sites:
      hq:
        at: west
        port: hq
        addresses: [10.5.0.1/30, "2001:db8:5::1/64"]
        bgp: {neighbour: [10.5.0.2, "2001:db8:5::2"], as: 65001, accept: [0.0.0.0/0, "::/0"], max_prefixes: 5}
      spare: {at: east, port: spare, addresses: 10.5.0.5/30, bgp: {neighbour: 10.5.0.6, as: 65001, accept: 10.8.0.0/16, backup_for: hq}}
      shop:
        at: east
        port: shop
        addresses: [10.6.0.1/30, "2001:db8:6::1/64"]
        bgp: {neighbour: [10.6.0.2, "2001:db8:6::2"], as: 65001, accept: [10.8.0.0/15]}
    internet:
      at: east
      port: up
      addresses: &public [203.0.113.2/24, "2001:db8:f::2/64"]
      gateway: &gateways [203.0.113.1, "2001:db8:f::1"]
      bgp: {as: 64496, local_as: 64500, block: [198.51.100.0/25, "2001:db8:a000::/40"], rate: 2}
`

// globex has addresses of acme's, and leaves by the same uplink.
const globex = `
  globex:
    id: 11
    links: [{between: [west, east], bandwidth: 1M}]
    sites:
      a: {at: west, port: other, addresses: 10.5.0.1/30, bgp: {neighbour: 10.5.0.2, as: 65002, accept: 198.51.100.0/24}}
    internet: {at: east, port: up, addresses: *public, gateway: *gateways, bgp: {as: 64496, local_as: 64500, block: 198.51.100.128/25}}
`

// compile takes edits, which are pairs of old and new text.
func compile(t interface{ Fatal(...any) }, text string, edits ...string) *vpn.Network {
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(text, edit[0]) {
			t.Fatal("the file has no ", edit[0])
		}
		text = strings.Replace(text, edit[0], edit[1], 1)
	}
	n, err := vpn.Compile("network.yaml", []byte(text), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

var (
	prefix  = netip.MustParsePrefix
	address = netip.MustParseAddr
)

// A network is speakers that call each other in memory.
type network struct {
	t      *testing.T
	dir    string
	device func(string) Device

	mu      sync.Mutex
	routers map[string]*testRouter
}

// A testRouter is a speaker's [Router] and its [Routing].
type testRouter struct {
	*Speaker
	network *network
	name    string
	layout  *layout.Layout

	// The network's mu guards these.
	learned   map[uint32][]layout.Learned
	distances map[string]uint32
	bytes     int // of news that it has taken
}

func newNetwork(t *testing.T, device func(string) Device) *network {
	n := &network{t: t, dir: t.TempDir(), device: device, routers: make(map[string]*testRouter)}
	t.Cleanup(func() {
		for _, r := range n.routers {
			r.Close()
		}
	})
	return n
}

func (n *network) start(name string) *testRouter {
	r := &testRouter{network: n, name: name, learned: make(map[uint32][]layout.Learned)}
	var err error
	if r.Speaker, err = Open(filepath.Join(n.dir, name), r, r); err != nil {
		n.t.Fatal(err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.routers[name] = r
	return r
}

func (r *testRouter) apply(n *vpn.Network) {
	p := n.Plans()[r.name]
	r.layout = layout.Of(p)
	r.Apply(p, r.layout)
}

func (r *testRouter) reach(nodes ...string) {
	r.network.mu.Lock()
	defer r.network.mu.Unlock()
	r.distances = map[string]uint32{r.name: 0}
	for _, node := range nodes {
		r.distances[node] = 1
	}
	r.Changed()
}

func (r *testRouter) SetLearned(_ string, table uint32, routes []layout.Learned) {
	r.network.mu.Lock()
	defer r.network.mu.Unlock()
	r.learned[table] = routes
	r.Changed()
}

func (r *testRouter) Learned(string, uint32) []layout.Learned { return nil }
func (r *testRouter) Device(name string) Device               { return r.network.device(name) }

func (r *testRouter) Distances(uint32) map[string]uint32 {
	r.network.mu.Lock()
	defer r.network.mu.Unlock()
	return maps.Clone(r.distances)
}

func (r *testRouter) Follow(ctx context.Context, from vpn.Router, req *api.FollowPrefixesRequest, take func(*api.PrefixNews) error) error {
	r.network.mu.Lock()
	far := r.network.routers[from.Name]
	r.network.mu.Unlock()
	if far == nil || far.ctx.Err() != nil {
		return errors.New("no answer")
	}
	return far.Tell(ctx, r.name, req, func(news *api.PrefixNews) error {
		r.network.mu.Lock()
		for _, g := range news.Announced {
			r.bytes += len(slices.Concat(g.Prefixes...))
		}
		r.network.mu.Unlock()
		return take(news)
	})
}

// routes describes those of the first VPN's node.
func (r *testRouter) routes() string {
	r.network.mu.Lock()
	defer r.network.mu.Unlock()
	var all []string
	for _, l := range r.learned[r.layout.Nodes[0].Transit.Table] {
		if l.Gateway.IsValid() {
			all = append(all, fmt.Sprint(l.Prefix, " via ", l.Gateway, " on ", l.Device))
		} else {
			all = append(all, fmt.Sprint(l.Prefix, " at ", l.Node))
		}
	}
	return strings.Join(all, ", ")
}

func (r *testRouter) findings() string { return strings.Join(r.Findings(r.layout.Nodes[0]), "\n") }
