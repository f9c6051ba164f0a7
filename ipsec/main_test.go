//go:build kernel

package ipsec

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

func TestMain(m *testing.M) { kerneltest.Main(m) }

// A rig is two routers that forward as planned, and a host at each site. Their
// Keepers have plans, but agree nothing until they are told to.
type rig struct {
	t          *testing.T
	authority  *pki.Authority
	west, east *router
	ab, ba     *kerneltest.Flow
	hosts      map[string]*kerneltest.NS
	answering  sync.WaitGroup
}

type router struct {
	*kerneltest.NS
	*Keeper
	rig     *rig
	planned *vpn.Plan
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newRig(t *testing.T, plans map[string]*vpn.Plan) *rig {
	g := &rig{t: t, authority: must(pki.ParseAuthority(must(pki.NewAuthority())))}
	g.west = &router{NS: kerneltest.Namespace(t), rig: g, planned: plans["west"]}
	g.east = &router{NS: kerneltest.Namespace(t), rig: g, planned: plans["east"]}
	g.west.sh("ip link add eth0 type veth peer name eth0 netns " + g.east.Name)
	hosts := make(map[string]*kerneltest.NS)
	for _, r := range []*router{g.west, g.east} {
		routes := make(map[uint32][]vrf.Destination)
		for _, n := range layout.Of(r.planned).Nodes {
			site, end, host := n.Sites[0], n.Ends[0], kerneltest.Namespace(t)
			gateway := site.Addresses[0].Addr()
			host.Run(fmt.Sprintf("ip -batch - <<END\nlink add eth0 up type veth peer name %s netns %s\n"+
				"address add %s/24 dev eth0\nroute add default via %s\nEND", site.Port, r.Name, gateway.Next(), gateway))
			hosts[n.Name] = host
			routes[n.Transit.Table] = []vrf.Destination{{
				Hops: []vrf.Hop{{Device: end.Device, Gateway: end.PeerAddress}}, Prefixes: []netip.Prefix{netip.PrefixFrom(n.Tunnels[0].Peer.Loopback, 32)},
			}}
		}
		r.Do(func() {
			f := must(vrf.OpenFIB())
			defer f.Close()
			r.check(f.Apply(r.planned))
			r.check(f.Read())
			for table, all := range routes {
				f.Set(table, netip.Addr{}, all)
			}
			r.check(f.Flush())
		})
		r.open()
		r.check(r.Apply(r.planned))
	}
	g.hosts = hosts
	t.Cleanup(g.answering.Wait)
	g.ab, g.ba = kerneltest.NewFlow(hosts["a"], hosts["b"], "10.2.1.2"), kerneltest.NewFlow(hosts["b"], hosts["a"], "10.1.1.2")
	return g
}

// connect joins a caller to a router's Keeper as the daemon does, but by a pipe.
func (g *rig) connect(ctx context.Context, from, to string) (*tls.Conn, error) {
	credential := func(name string) *pki.Credential {
		return must(pki.ParseCredential(must(g.authority.Issue(pki.Identity{Role: pki.Router, Name: name}))))
	}
	far := map[string]*router{"west": g.west, "east": g.east}[to].Keeper
	near, pipe := socketPair()
	server, client := tls.Server(pipe, credential(to).Server()), tls.Client(near, credential(from).Client(pki.Identity{Role: pki.Router, Name: to}))
	g.answering.Go(func() {
		defer pipe.Close()
		if server.HandshakeContext(ctx) == nil {
			if err := far.Answer(g.t.Context(), must(credential(to).Peer(new(server.ConnectionState()))).Name, server); err != nil {
				g.t.Logf("%s answering %s: %v", to, from, err)
			}
		}
	})
	return client, client.HandshakeContext(ctx)
}

// socketPair has buffers. Without them, two ends that close TLS at once would
// each wait for the other to read.
func socketPair() (net.Conn, net.Conn) {
	var ends [2]net.Conn
	for i, fd := range must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)) {
		file := os.NewFile(uintptr(fd), "socket")
		ends[i] = must(net.FileConn(file))
		_ = file.Close()
	}
	return ends[0], ends[1]
}

func (r *router) check(err error) {
	r.rig.t.Helper()
	if err != nil {
		r.rig.t.Fatal(err)
	}
}

// open gives the router a new Keeper, as a restart would.
func (r *router) open() {
	r.Do(func() {
		r.Keeper = must(Open(func(ctx context.Context, to vpn.Router) (*tls.Conn, error) {
			return r.rig.connect(ctx, r.planned.Router, to.Name)
		}))
	})
	r.rig.t.Cleanup(r.Close)
}

// run leaves the Keeper to itself.
func (r *router) run() {
	var running sync.WaitGroup
	running.Go(func() { r.Keeper.Run(r.rig.t.Context()) })
	r.rig.t.Cleanup(running.Wait)
}

// agree offers keys for a tunnel now, whether they are due or not.
func (r *router) agree(name tunnelName) error {
	r.mu.Lock()
	t := r.tunnels[name]
	r.mu.Unlock()
	r.offer(r.rig.t.Context(), []*tunnel{t})
	_, err := r.Keyed(&r.planned.VPNs[0], name.From, name.To)
	return err
}

func (r *router) sh(script string) string {
	r.rig.t.Helper()
	return r.NS.Run(script)
}

var spiText = regexp.MustCompile(`spi 0x\w+`)

func (r *router) spis() []string { return spiText.FindAllString(r.sh("ip xfrm state"), -1) }

// faults returns the XFRM error counters that aren't zero.
func (r *router) faults() string {
	var faults []string
	r.Do(func() {
		for line := range strings.Lines(string(must(os.ReadFile("/proc/thread-self/net/xfrm_stat")))) {
			if f := strings.Fields(line); f[1] != "0" {
				faults = append(faults, f[0]+"="+f[1])
			}
		}
	})
	return strings.Join(faults, " ")
}

// carries waits for new packets to cross in both directions.
func (g *rig) carries() {
	g.t.Helper()
	for _, flow := range []*kerneltest.Flow{g.ab, g.ba} {
		before := flow.Received()
		kerneltest.Eventually(g.t, "a packet to cross the tunnel", func() bool {
			if flow.Received() > before {
				return true
			}
			flow.Send()
			return false
		})
	}
}

func (g *rig) wantNoFaults() {
	g.t.Helper()
	if faults := g.west.faults() + g.east.faults(); faults != "" {
		g.t.Errorf("XFRM errors: %s", faults)
	}
}
