//go:build kernel

package wireguard

import (
	"bytes"
	"context"
	"crypto/tls"
	"encoding/binary"
	"fmt"
	"net"
	"net/netip"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/vpn"
)

// wantTag sends from site a to an address of site b, and looks at what crosses the link.
func (g *rig) wantTag(to string, tag uint8) {
	g.t.Helper()
	const size = 1008 // of the packet, which nothing else comes near
	address, secret := netip.MustParseAddrPort(to), bytes.Repeat([]byte("secret"), size/6)
	var sink, source *net.UDPConn
	g.hosts["b"].Do(func() { sink = must(net.ListenUDP("udp", net.UDPAddrFromAddrPort(address))) })
	defer sink.Close()
	g.hosts["a"].Do(func() { source = must(net.ListenUDP("udp", nil)) })
	defer source.Close()

	link := newTap(g.t, g.east.NS, "eth0")
	kerneltest.Eventually(g.t, "a packet to "+to, func() bool {
		_, _ = source.WriteToUDPAddrPort(secret, address)
		_ = sink.SetReadDeadline(time.Now().Add(100 * time.Millisecond))
		got := make([]byte, size)
		n, _ := sink.Read(got)
		return bytes.Equal(got[:n], secret)
	})

	const transit = 20 + 8 + 8 + 14 // behind IP, UDP, VXLAN and Ethernet
	t, seen := g.west.tunnels[fromA], false
	for _, p := range link.packets() {
		if bytes.Contains(p, secret[:12]) {
			g.t.Errorf("cleartext for %s crossed the link", to)
		}
		if len(p) < transit+28 || p[0] != 0x45 || binary.BigEndian.Uint16(p[22:]) != layout.SegmentPort {
			continue
		}
		ip := p[transit:]
		if netip.AddrFrom4([4]byte(ip[16:])) != t.Peer.Loopback {
			continue
		}
		if from := netip.AddrFrom4([4]byte(ip[12:])); from != t.node.Loopback {
			g.t.Errorf("a packet came from %s, and not the loopback", from)
		}
		// Handshakes too have the tag of their lane.
		port := binary.BigEndian.Uint16(ip[20:])
		if i := slices.IndexFunc(t.lanes, func(l *lane) bool { return l.port == port }); i < 0 || t.lanes[i].tag != ip[1]>>2 {
			g.t.Errorf("a packet from port %d has DSCP %d", port, ip[1]>>2)
		}
		if len(p) > size {
			if seen = true; ip[1]>>2 != tag {
				g.t.Errorf("the packet for %s has DSCP %d, want %d", to, ip[1]>>2, tag)
			}
		}
	}
	if !seen {
		g.t.Errorf("nothing crossed the link for %s", to)
	}
}

func (g *rig) wantClasses() {
	g.t.Helper()
	voice := g.west.planned.VPNs[0].Classes[0].Tag
	for _, host := range []string{"10.2.1.2", "[2001:db8:2::2]"} {
		g.wantTag(host+":5005", 0) // first, or an ICMP error could start its handshake from both ends
		g.wantTag(host+":5004", voice)
	}
}

func (g *rig) wantDevices(want string) {
	g.t.Helper()
	for _, r := range []*router{g.west, g.east} {
		if r.age(); r.devices() != want {
			g.t.Errorf("%s has devices %q, want %q", r.planned.Router, r.devices(), want)
		}
	}
}

// The steps share one rig, which is slow to build.
func TestTunnel(t *testing.T) {
	g := newRig(t, plans(t))
	sendsNothingWithoutKeys(g)
	refusesAnotherRouter(g)
	carriesClasses(g)
	portsAreClosed(g)
	rekeyLosesNothing(g)
	addedClass(g)
	restartLosesNothing(g)
	repairs(g)
	neverLeavesByTheMainTable(g)
	changesHands(g)
}

func sendsNothingWithoutKeys(g *rig) {
	link, segment := newTap(g.t, g.west.NS, "eth0"), layout.Of(g.west.planned).Segments[0].Device
	kerneltest.Eventually(g.t, "the tunnel to drop a packet", func() bool {
		g.ab.Send()
		return !strings.Contains(g.west.sh("tc -s filter show dev ve10-1 egress"), " 0 pkt")
	})
	if slices.ContainsFunc(link.packets(), func(p []byte) bool { return bytes.Contains(p, []byte("probe")) }) || g.ab.Received() > 0 {
		g.t.Errorf("a packet left by %s", segment)
	}
}

func refusesAnotherRouter(g *rig) {
	dial := g.west.dial
	g.west.dial = func(ctx context.Context, to vpn.Router) (*tls.Conn, error) { return g.connect(ctx, "north", to.Name) }
	if err := g.west.try(fromA); err == nil || !strings.Contains(err.Error(), errNotPlanned.Error()) {
		g.t.Errorf("north got the answer %v", err)
	}
	g.west.dial = dial
	g.wantDevices("")
}

func carriesClasses(g *rig) {
	g.west.agree(fromA)
	g.wantClasses()
	g.carries()
	g.wantDevices("ve10-1a0 ve10-1a1")
	secrets := slices.Compact(g.west.Lines("wg show all preshared-keys | cut -f3", regexp.MustCompile(`\(none\)`)))
	if len(secrets) != 2 {
		g.t.Errorf("two lanes have %d preshared keys", len(secrets))
	}
	g.west.ChangesNothing("a second Apply", func() { g.west.check(g.west.Apply(g.west.planned)) })

	// A pass of the daemon's can come in the middle of an agreement.
	g.west.Changed = func(what string) { g.t.Errorf("Apply repaired %s", what) }
	must(g.west.addLane(g.west.tunnels[fromA], 9)).expires = time.Now()
	g.west.check(g.west.Apply(g.west.planned))
	g.west.Changed = nil

	g.west.Do(func() {
		s := must(qos.Open())
		defer s.Close()
		counters := must(s.Counters(g.west.planned))
		if !slices.ContainsFunc(counters, func(c qos.Counter) bool { return c.VPN == "acme" && c.Classes[0].Bytes > 2000 }) {
			g.t.Errorf("the link's class for voice has not had its packets: %+v", counters)
		}
	})
}

// portsAreClosed has the router itself send to a port, in the provider's network.
func portsAreClosed(g *rig) {
	port := g.west.tunnels[fromA].using[0].port
	taken := func() string { return g.west.sh("awk '/^Udp: [0-9]/ {print $2, $4}' /proc/net/snmp") }
	before := taken()
	g.west.Do(func() {
		conn := must(net.Dial("udp", fmt.Sprint("127.0.0.1:", port)))
		defer conn.Close()
		must(conn.Write([]byte("hello")))
	})
	if after := taken(); after != before {
		g.t.Errorf("UDP's counts went from %q to %q", before, after)
	}
}

func rekeyLosesNothing(g *rig) {
	keys := func() []string {
		return strings.Fields(g.west.sh("wg show all public-key | cut -f2; wg show all preshared-keys | cut -f2,3"))
	}
	old := keys()
	g.losesNothing(func() { g.east.rekey(fromB) })
	g.wantDevices("ve10-1b0 ve10-1b1")
	if slices.ContainsFunc(keys(), func(key string) bool { return slices.Contains(old, key) }) {
		g.t.Error("a key has outlived the rekey")
	}
	if out := g.west.sh("wg show all persistent-keepalive"); strings.Count(out, "off") != 2 {
		g.t.Errorf("keepalives go on:\n%s", out)
	}
	g.carries()
}

func addedClass(g *rig) {
	video := class.Added{Class: vpn.Class{Name: "video", Tag: 40, Match: &vpn.Match{Protocols: []uint8{17}, Ports: []vpn.PortRange{{First: 6000, Last: 6000}}}}, Links: []uint16{1}}
	adjust := func(added ...class.Added) {
		g.west.Added = func(*vpn.VPN) class.Set { return class.Set{"a": added} }
		g.west.check(g.west.Adjust(layout.Of(g.west.planned).Nodes[0]))
	}
	unkeyed := func() uint64 { return g.west.Unkeyed(&g.west.planned.VPNs[0], "a", "b") }
	if adjust(video); unkeyed() != 1<<40 {
		g.t.Errorf("the unkeyed tags are %b", unkeyed())
	}
	g.wantTag("10.2.1.2:6000", 0)
	if g.west.agree(fromA); unkeyed() != 0 {
		g.t.Errorf("the unkeyed tags are still %b", unkeyed())
	}
	g.wantTag("10.2.1.2:6000", 40)
	g.wantDevices("ve10-1a40 ve10-1b0 ve10-1b1")
	adjust()
	g.west.agree(fromA)
	g.wantDevices("ve10-1b0 ve10-1b1")
}

func restartLosesNothing(g *rig) {
	g.losesNothing(func() {
		g.west.rekey(fromA) // so that there are old lanes too
		g.west.restart()
		if t := g.west.tunnels[fromA]; len(t.using) != 2 || t.using[0].name != "ve10-1a0" {
			g.t.Errorf("it has adopted %v", t.using)
		}
		g.west.agree(fromA)
	})
	g.wantDevices("ve10-1c0 ve10-1c1")
}

func repairs(g *rig) {
	var told []string
	g.east.Changed = func(what string) { told = append(told, what) }
	g.east.sh("ip link del ve10-1c0; wg set ve10-1c1 fwmark 1; ip rule del pref 900; nft delete table inet " + tableName)
	g.east.check(g.east.Apply(g.east.planned))
	for _, want := range []string{"device ve10-1c0", "the settings of ve10-1c1", "routing rule 900", "the rules of nftables table " + tableName} {
		if !slices.Contains(told, want) {
			g.t.Errorf("%q is not among %q", want, told)
		}
	}
	stop := g.east.run()
	kerneltest.Eventually(g.t, "a new lane", func() bool {
		keyed, _ := g.east.Keyed(&g.east.planned.VPNs[0], "b", "a")
		g.east.mu.Lock()
		defer g.east.mu.Unlock()
		return keyed && !g.east.tunnels[fromB].isBusy
	})
	stop()
	g.carries()
	g.wantClasses()
}

func neverLeavesByTheMainTable(g *rig) {
	g.west.sh("ip link add out up type dummy; ip route add default dev out; ip rule del pref 900")
	out, sent := newTap(g.t, g.west.NS, "out"), func() int64 {
		return must(g.west.host.Read(g.west.tunnels[fromA].using[0].name)).Peers[0].Sent
	}
	before := sent()
	kerneltest.Eventually(g.t, "WireGuard to send", func() bool { g.ab.Send(); return sent() > before+500 })
	if slices.ContainsFunc(out.packets(), func(p []byte) bool { return p[0] == 0x45 }) {
		g.t.Error("a packet left by the main table")
	}
	g.west.sh("ip link del out")
}

func changesHands(g *rig) {
	if g.west.check(g.west.Evict(plans(g.t, "acme", "globex")["west"])); g.west.devices() != "" {
		g.t.Errorf("another customer would get %s", g.west.devices())
	}
}

func TestTwoEdgesOnOneRouterLeaveNoTrace(t *testing.T) {
	here := plans(t, "router: east", "router: west")
	g := newRig(t, here)
	g.west.tunnels[fromB].wanting = time.Now().Add(-time.Minute) // both are due at once
	stop := g.west.run()
	g.carries()
	stop()

	state := func(r *router) []string {
		return r.Lines("ip rule; nft list tables; cat /proc/sys/net/ipv4/udp_l3mdev_accept; wg show interfaces", regexp.MustCompile(`^$`))
	}
	_, vpns, _ := strings.Cut(network, "vpns:")
	g.west.apply(plans(t, "vpns:"+vpns, "")["west"])
	if diff := cmp.Diff(state(g.east), state(g.west)); diff != "" {
		t.Errorf("against a router that never had the VPN:\n%s", diff)
	}
}

// withoutModules unloads WireGuard and tun, and keeps the kernel from loading any by itself.
func withoutModules(t *testing.T) (load func(module string)) {
	const path = "/proc/sys/kernel/modprobe"
	modprobe, ns := must(os.ReadFile(path)), kerneltest.Namespace(t)
	if !strings.HasPrefix(ns.Run("uname -n"), "vns\n") {
		t.Skip("only a guest's modules are ours to unload")
	}
	command := strings.TrimSpace(string(modprobe))
	ns.Run(command + " -r wireguard tun; echo /bin/false >" + path)
	t.Cleanup(func() { _ = os.WriteFile(path, modprobe, 0) })
	if _, err := ns.Try("ip link add wg type wireguard"); err == nil {
		t.Fatal("the module is still there")
	}
	return func(module string) { ns.Run(command + " " + module) }
}

func TestWithoutTheModule(t *testing.T) {
	g := newRig(t, plans(t))
	load := withoutModules(t)
	if err := g.west.try(fromA); err == nil || !strings.Contains(err.Error(), "load one of the two modules") {
		t.Errorf("with neither module: %v", err)
	}
	load("tun")
	g.west.agree(fromA)
	g.wantClasses()
	g.carries()
	if out := g.west.sh("ip -d link show ve10-1a0; cat /proc/sys/net/ipv4/udp_l3mdev_accept"); !strings.Contains(out, "tun type") || !strings.HasSuffix(out, "\n0\n") {
		t.Errorf("want a tun, and no unbound socket open to VRFs:\n%s", out)
	}
	g.west.ChangesNothing("a second Apply", func() { g.west.check(g.west.Apply(g.west.planned)) })
	g.losesNothing(func() { g.east.rekey(fromB) })
	g.wantDevices("ve10-1b0 ve10-1b1")

	// A restart takes its devices away, and the far end need not know.
	g.west.restart()
	g.west.agree(fromA)
	g.carries()

	// The answerer makes its ends before it replies, and the caller after.
	g.beforeReply = sync.OnceFunc(func() { load("wireguard") })
	g.west.rekey(fromA)
	if west, east := g.west.tunnels[fromA].using[0], g.east.tunnels[fromB].using[0]; !west.inKernel || east.inKernel {
		t.Fatalf("in the kernel: west %t, east %t", west.inKernel, east.inKernel)
	}
	g.wantClasses()
	g.carries()
}
