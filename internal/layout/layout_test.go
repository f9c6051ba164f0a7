package layout

import (
	"fmt"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

func equal[T any](t rapid.TB, what string, got, want T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}, netip.Prefix{})); diff != "" {
		t.Fatalf("%s (-want +got):\n%s", what, diff)
	}
}

func only[T any](t rapid.TB, what string, all []T, match func(T) bool) T {
	t.Helper()
	found := slices.DeleteFunc(slices.Clone(all), func(item T) bool { return !match(item) })
	equal(t, "number of matches for "+what, len(found), 1)
	return found[0]
}

// checkUnique fails if two things on one router would collide in its kernel.
func checkUnique(t rapid.TB, l *Layout) {
	taken := make(map[string]bool)
	claim := func(what ...any) {
		key := fmt.Sprintln(what...)
		if taken[key] {
			t.Fatalf("used twice: %s", key)
		}
		taken[key] = true
	}
	device := func(name string) {
		if claim("device", name); name == "" || len(name) > 15 {
			t.Fatalf("%q can't be a device's name", name)
		}
	}
	for _, reserved := range []int{0, 253, 254, 255} {
		claim("table", reserved)
	}
	for _, port := range l.Ports() {
		device(port)
	}
	for _, n := range l.Nodes {
		for _, vrf := range slices.Compact([]VRF{n.Transit, n.Access}) {
			device(vrf.Device)
			claim("table", vrf.Table)
		}
		for _, e := range n.Ends {
			device(e.Device)
			if line, ok := e.Line(); ok {
				device(line.Gate)
				device(line.Queue)
			}
		}
		for _, tunnel := range n.Tunnels {
			device(tunnel.Device)
			claim("tunnel ID", tunnel.ID)
		}
	}
	for _, s := range l.Segments {
		if device(s.Device); s.Link != nil {
			claim("VNI", s.VNI)
			claim("slot", s.Link.Name, s.Slot)
			equal(t, "VPN-ID in the VNI", s.VNI>>8, uint32(s.VPN.ID))
		}
	}
}

func TestNothingCollidesOnARouter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		_, layouts := drawNetwork(t)
		for _, l := range layouts {
			checkUnique(t, l)
		}
	})
}

func TestLargestNumbersFit(t *testing.T) {
	ends := [2]netip.Prefix{netip.MustParsePrefix("198.19.0.0/31"), netip.MustParsePrefix("198.19.0.1/31")}
	l := Of(&vpn.Plan{Router: "r", Network: vpn.Network{VPNs: []vpn.VPN{{
		ID: 65535, Encryption: vpn.IPsec,
		Nodes: []vpn.Node{
			{Name: "a", Router: "r", Number: 32767, Tunnels: []vpn.Tunnel{{Peer: "b", Index: 65535}}},
			{Name: "b", Router: "r", Number: 32766, Tunnels: []vpn.Tunnel{{Peer: "a", Index: 65534}}},
		},
		Links: []vpn.VirtualLink{{Number: 65535, Between: [2]string{"a", "b"}, Addresses: ends, Path: []string{"r"}}},
		Sites: []vpn.Site{{Node: "a", Port: "eth0"}, {Node: "b", Port: "eth1"}},
	}}}})
	checkUnique(t, l)
	equal(t, "access VRF", l.Nodes[0].Access, VRF{"va65535-32767", 1<<32 - 1})
	equal(t, "end", l.Nodes[0].Ends[0].Device, "vl65535-65535a")
}

func findNode(t rapid.TB, l *Layout, v vpn.VPN, name string) *Node {
	return only(t, "node "+name, l.Nodes, func(n *Node) bool { return n.VPN.ID == v.ID && n.Name == name })
}

// follow does to a frame what the kernels would, from one end of a virtual link
// to the other. It knows only what is on the wire: the link and the VNI.
func follow(t rapid.TB, layouts map[string]*Layout, v vpn.VPN, vl vpn.VirtualLink, strand, side int) {
	path := slices.Clone(vl.Path)
	if side == 1 {
		slices.Reverse(path)
	}
	numbered := func(e End) bool { return e.Number == vl.Number }
	from := only(t, "the near end", findNode(t, layouts[path[0]], v, vl.Between[side]).Ends, numbered)
	to := only(t, "the far end", findNode(t, layouts[path[len(path)-1]], v, vl.Between[1-side]).Ends, numbered)
	equal(t, "peer", from.Peer, vl.Between[1-side])
	equal(t, "peer's address", from.PeerAddress, to.Address.Addr())

	passed, first := []string{path[0]}, from.Segment
	if from.Strands != nil {
		first = from.Strands[strand].Device
		equal(t, "the path's weight", from.Strands[strand].Bandwidth, vl.Bandwidth)
	}
	for device := first; len(passed) <= len(path); {
		here := layouts[passed[len(passed)-1]]
		out := only(t, device, here.Segments, func(s *Segment) bool { return s.Device == device })
		equal(t, "direction", [2]string{out.From, out.To}, [2]string{to.Peer, from.Peer})
		var in *Segment
		if out.Link == nil {
			in = only(t, "the twin", here.Segments, func(s *Segment) bool { return s.Device == out.Twin })
		} else {
			passed = append(passed, out.Link.Far.Router)
			link := only(t, "the link", layouts[out.Link.Far.Router].Links, func(l *Link) bool { return l.Here == out.Link.Far })
			in = only(t, "the VNI", link.Segments, func(s *Segment) bool { return s.VNI == out.VNI })
		}
		if slices.Equal(in.MAC, MAC(from.Address.Addr())) {
			t.Fatalf("%s has the sender's MAC, so VXLAN would drop the frame", in.Device)
		}
		if device = in.Next; !in.Crossing {
			equal(t, "routers passed", passed, path)
			equal(t, "device reached", device, to.Device)
			equal(t, "receiving MAC", in.MAC, MAC(from.PeerAddress))
			return
		}
	}
	t.Fatalf("the frame passed %v, beyond its path %v", passed, path)
}

func TestFramesFollowTheirPathToTheFarEnd(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, layouts := drawNetwork(t)
		for _, v := range n.VPNs {
			for _, vl := range v.Links {
				for strand, path := range vl.Paths() {
					follow(t, layouts, v, path, strand, 0)
					follow(t, layouts, v, path, strand, 1)
				}
			}
		}
	})
}

func TestEncryptingEdgesTunnelEveryRemotePrefix(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n, layouts := drawNetwork(t)
		for _, v := range n.VPNs {
			for _, planned := range v.Nodes {
				node := findNode(t, layouts[planned.Router], v, planned.Name)
				encrypts := v.Encryption == vpn.IPsec && slices.ContainsFunc(v.Sites, func(s vpn.Site) bool { return s.Node == node.Name })
				equal(t, "a separate access VRF", node.Access != node.Transit, encrypts)
				got, want := make(map[string][]netip.Prefix), make(map[string][]netip.Prefix)
				for _, tunnel := range node.Tunnels {
					got[tunnel.Peer.Name] = tunnel.Prefixes
				}
				for _, s := range v.Sites {
					if encrypts && s.Node != node.Name {
						want[s.Node] = []netip.Prefix{s.Addresses[0].Masked(), s.Routes[0].Prefix}
					}
				}
				equal(t, "prefixes by peer", got, want)
			}
		}
	})
}

func TestRouterOutsideTheNetworkHasNothing(t *testing.T) {
	equal(t, "layout", Of(&vpn.Plan{Router: "gone"}), new(Layout))
}
