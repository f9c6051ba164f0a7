//go:build kernel

package wireguard

import (
	"context"
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/vpn"
	"github.com/vns-router/vns/vrf"
)

func TestMain(m *testing.M) { kerneltest.Main(m) }

// A rig is two routers that forward and shape as planned, and a host at each site. Their
// Keepers have plans, but agree nothing until they are told to.
type rig struct {
	t          *testing.T
	authority  *pki.Authority
	west, east *router
	hosts      map[string]*kerneltest.NS
	ab, ba     *kerneltest.Flow
	answering  sync.WaitGroup

	beforeReply func() // if set, each answerer calls it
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
	g := &rig{t: t, authority: must(pki.ParseAuthority(must(pki.NewAuthority()))), hosts: make(map[string]*kerneltest.NS)}
	g.west, g.east = &router{NS: kerneltest.Namespace(t), rig: g}, &router{NS: kerneltest.Namespace(t), rig: g}
	g.west.sh("ip link add eth0 type veth peer name eth0 netns " + g.east.Name)
	for name, r := range map[string]*router{"west": g.west, "east": g.east} {
		for _, n := range layout.Of(plans[name]).Nodes {
			site := n.Sites[0]
			script := fmt.Sprintf("link add eth0 up type veth peer name %s netns %s\n", site.Port, r.Name)
			for _, a := range site.Addresses {
				script += fmt.Sprintf("address add %s/%d dev eth0 nodad\nroute add default via %s\n", a.Addr().Next(), a.Bits(), a.Addr())
			}
			g.hosts[n.Name] = kerneltest.Namespace(t)
			g.hosts[n.Name].Run("ip -batch - <<END\n" + script + "END")
		}
		r.open()
		t.Cleanup(func() { r.Close() })
		r.apply(plans[name])
	}
	t.Cleanup(g.answering.Wait)
	g.ab, g.ba = kerneltest.NewFlow(g.hosts["a"], g.hosts["b"], "10.2.1.2"), kerneltest.NewFlow(g.hosts["b"], g.hosts["a"], "10.1.1.2")
	return g
}

// apply carries out a plan in the daemon's order.
func (r *router) apply(p *vpn.Plan) {
	r.rig.t.Helper()
	r.planned = p
	r.check(r.Evict(p))
	r.Do(func() {
		f, s := must(vrf.OpenFIB()), must(qos.Open())
		defer f.Close()
		defer s.Close()
		s.Added = r.Added
		r.check(f.Apply(p))
		r.check(s.Apply(p))
		r.check(f.Read())
		for _, n := range layout.Of(p).Nodes {
			f.Set(n.Transit.Table, netip.Addr{}, []vrf.Destination{{
				Hops: []vrf.Hop{{Device: n.Ends[0].Device, Gateway: n.Ends[0].PeerAddress}}, Prefixes: []netip.Prefix{netip.PrefixFrom(n.Tunnels[0].Peer.Loopback, 32)},
			}})
		}
		r.check(f.Flush())
	})
	r.check(r.Apply(p))
}

// connect joins a caller to a router's Keeper as the daemon does, but by a pair of sockets.
func (g *rig) connect(ctx context.Context, from, to string) (*tls.Conn, error) {
	credential := func(name string) *pki.Credential {
		return must(pki.ParseCredential(must(g.authority.Issue(pki.Identity{Role: pki.Router, Name: name}))))
	}
	var ends [2]net.Conn
	for i, fd := range must(unix.Socketpair(unix.AF_UNIX, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)) {
		file := os.NewFile(uintptr(fd), "socket")
		ends[i] = must(net.FileConn(file))
		_ = file.Close()
	}
	far := map[string]*router{"west": g.west, "east": g.east}[to].Keeper
	spy := &spyConn{Conn: ends[0]}
	server, client := tls.Server(spy, credential(to).Server()), tls.Client(ends[1], credential(from).Client(pki.Identity{Role: pki.Router, Name: to}))
	g.answering.Go(func() {
		defer ends[0].Close()
		if server.HandshakeContext(ctx) == nil {
			spy.beforeWrite = g.beforeReply
			if err := far.Answer(g.t.Context(), from, server); err != nil {
				g.t.Logf("%s answering %s: %v", to, from, err)
			}
		}
	})
	return client, client.HandshakeContext(ctx)
}

type spyConn struct {
	net.Conn
	beforeWrite func()
}

func (c *spyConn) Write(data []byte) (int, error) {
	if c.beforeWrite != nil {
		c.beforeWrite()
	}
	return c.Conn.Write(data)
}

func (r *router) check(err error) {
	r.rig.t.Helper()
	if err != nil {
		r.rig.t.Fatal(err)
	}
}

func (r *router) open() {
	r.Do(func() {
		r.Keeper = must(Open(func(ctx context.Context, to vpn.Router) (*tls.Conn, error) {
			return r.rig.connect(ctx, r.planned.Router, to.Name)
		}))
	})
}

func (r *router) restart() {
	r.Close()
	r.open()
	r.check(r.Evict(r.planned))
	r.check(r.Apply(r.planned))
}

// run leaves the Keeper to itself, until stop is called.
func (r *router) run() (stop func()) {
	var running sync.WaitGroup
	ctx, cancel := context.WithCancel(r.rig.t.Context())
	running.Go(func() { r.Keeper.Run(ctx) })
	r.rig.t.Cleanup(running.Wait)
	return func() { cancel(); running.Wait(); r.rig.answering.Wait() }
}

// try offers keys for a tunnel now, whether they are due or not.
func (r *router) try(name tunnelName) error {
	r.offer(r.rig.t.Context(), r.tunnels[name].far, []*tunnel{r.tunnels[name]})
	r.rig.answering.Wait()
	_, err := r.Keyed(&r.planned.VPNs[0], name.From, name.To)
	return err
}

func (r *router) agree(name tunnelName) {
	r.rig.t.Helper()
	r.check(r.try(name))
}

// rekey agrees as if the keys had grown old.
func (r *router) rekey(name tunnelName) {
	r.tunnels[name].renewed = time.Time{}
	r.agree(name)
}

// age removes the lanes that would go within a minute.
func (r *router) age() { r.expire(&turn{now: time.Now().Add(time.Minute)}) }

func (r *router) sh(script string) string {
	r.rig.t.Helper()
	return r.NS.Run(script)
}

// devices names the lanes' devices in the kernel.
func (r *router) devices() string {
	var names []string
	r.Do(func() {
		for _, d := range must(net.Interfaces()) {
			if laneNames.MatchString(d.Name) {
				names = append(names, d.Name)
			}
		}
	})
	slices.Sort(names)
	return strings.Join(names, " ")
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

func (g *rig) losesNothing(during func()) {
	g.t.Helper()
	g.ab.LosesNothing(func() { g.ba.LosesNothing(during) })
}

// A tap sees the frames of a device.
type tap int

func newTap(t *testing.T, n *kerneltest.NS, device string) (fd tap) {
	const all = unix.ETH_P_ALL << 8 // in network order
	n.Do(func() {
		fd = tap(must(unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0)))
		if err := unix.Bind(int(fd), &unix.SockaddrLinklayer{Protocol: all, Ifindex: must(net.InterfaceByName(device)).Index}); err != nil {
			t.Fatal(err)
		}
	})
	t.Cleanup(func() { _ = unix.Close(int(fd)) })
	return fd
}

// packets returns those since the last call, from their network headers on.
func (fd tap) packets() (all [][]byte) {
	for {
		buffer := make([]byte, 2000)
		n, err := unix.Read(int(fd), buffer)
		if err != nil {
			return all
		}
		all = append(all, buffer[:n])
	}
}
