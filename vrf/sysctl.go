package vrf

import (
	"cmp"
	"errors"
	"net/netip"
	"os"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

const (
	// The kernel's limit on ICMP errors is one for all VRFs, so a customer could
	// use up the others' share. The guard limits the provider's own instead.
	unlimitedICMP = 1<<icmpUnreachable | 1<<icmpTimeExceeded

	// The neighbour table is shared too. It gets room for every address of every
	// site, so that one site's scan can't crowd out another's hosts.
	spareNeighbours = 1024
	mostNeighbours  = 1 << 22
	subnetBits6     = 16 // no table holds a /64; an unanswered entry lasts 3 s

	strictPathFilter, loosePathFilter = 1, 2
)

// tune sets the kernel's switches.
func (f *Forwarder) tune(l *layout.Layout) error {
	neighbours := map[bool]int{false: spareNeighbours, true: spareNeighbours} // by whether it is IPv6
	count := func(addresses []netip.Prefix) {
		for _, a := range addresses {
			is6, bits := a.Addr().Is6(), a.Addr().BitLen()-a.Bits()
			if is6 {
				bits = min(bits, subnetBits6)
			}
			neighbours[is6] = min(neighbours[is6]+1<<bits, mostNeighbours)
		}
	}
	for _, n := range l.Nodes {
		for _, site := range n.Sites {
			count(site.Addresses)
		}
	}
	for _, u := range l.Uplinks {
		count(u.Addresses)
	}
	strict := false
	err := errors.Join(
		f.set("ipv4/ip_forward", func(int) int { return 1 }),
		f.set("ipv4/raw_l3mdev_accept", func(int) int { return 0 }),
		// Two sites' flows spread over equal-cost paths only if their ports count.
		f.set("ipv4/fib_multipath_hash_policy", func(policy int) int { return cmp.Or(policy, 1) }),
		// Or else the first address of a subnet takes the rest with it when it goes.
		f.set("ipv4/conf/all/promote_secondaries", func(int) int { return 1 }),
		f.set("ipv4/icmp_ratemask", func(mask int) int { return mask &^ unlimitedICMP }),
		f.set("ipv4/neigh/default/gc_thresh3", func(n int) int { return max(n, neighbours[false]) }),
		f.set("ipv4/conf/default/rp_filter", func(mode int) int { strict = mode == strictPathFilter; return mode }),
	)
	// Equal costs make paths asymmetric. The larger of this and a device's own setting counts.
	return errors.Join(err, f.tuneIPv6(l, neighbours[true]), f.set("ipv4/conf/all/rp_filter", func(mode int) int {
		if strict || mode == strictPathFilter {
			return loosePathFilter
		}
		return mode
	}))
}

// acceptEchoes lets a link's port take in packets from the router's own address,
// which BFD's echoes have.
func acceptEchoes(port string, accept int) (changed bool, err error) {
	if changed, err = kernel.Sysctl("ipv4/conf/"+port+"/accept_local", func(int) int { return accept }); err != nil || accept == 0 {
		return changed, err
	}
	loosened, err := kernel.Sysctl("ipv4/conf/"+port+"/rp_filter", func(mode int) int {
		if mode == strictPathFilter {
			return loosePathFilter
		}
		return mode
	})
	return changed || loosened, err
}

// setIPv6 keeps a device from chattering on a customer's bandwidth. Only one that faces
// hosts needs a link-local address.
func setIPv6(name string, d device) error {
	const noAddress = 1 // IN6_ADDR_GEN_MODE_NONE
	off, mode := 1, 0
	if d.ipv6 {
		off = 0
	}
	if d.ipv6 && (d.group == groupMember || d.group == groupDoor || d.group == groupOuterDoor) {
		mode = noAddress
	}
	toggle := func(setting string, value int) error {
		_, err := kernel.Sysctl("ipv6/conf/"+name+"/"+setting, func(int) int { return value })
		return err
	}
	if mode == 0 {
		return toggle("disable_ipv6", off)
	}
	return errors.Join(toggle("addr_gen_mode", mode), toggle("disable_ipv6", off))
}

// tuneIPv6 waits until there is a need, since a router takes no more advertisements
// once it forwards.
func (f *Forwarder) tuneIPv6(l *layout.Layout, neighbours int) error {
	if !slices.ContainsFunc(l.Nodes, func(n *layout.Node) bool { return n.VPN.IPv6 }) &&
		!slices.ContainsFunc(slices.Concat(l.Links, l.Coming), func(l *layout.Link) bool { return l.Here.Address.Addr().Is6() }) &&
		!slices.ContainsFunc(l.Uplinks, func(u *layout.Uplink) bool { return hasIPv6(u.Addresses) }) {
		return nil
	}
	const rateMask = "/proc/sys/net/ipv6/icmp/ratemask"
	mask, err := os.ReadFile(rateMask)
	if string(mask) == "0-1,3-127\n" { // the default; see unlimitedICMP
		err = os.WriteFile(rateMask, []byte("0,4-127\n"), 0)
	} else if err != nil {
		return errors.New("this kernel has no IPv6; boot it without ipv6.disable")
	}
	return errors.Join(err,
		f.set("ipv6/conf/all/forwarding", func(int) int { return 1 }),
		f.set("ipv6/fib_multipath_hash_policy", func(policy int) int { return cmp.Or(policy, 1) }),
		f.set("ipv6/neigh/default/gc_thresh3", func(n int) int { return max(n, neighbours) }),
	)
}

func (f *Forwarder) set(name string, change func(int) int) error {
	changed, err := kernel.Sysctl(name, change)
	if changed && err == nil {
		f.changed("net.%s", strings.ReplaceAll(name, "/", "."))
	}
	return err
}
