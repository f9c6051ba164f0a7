package vrf

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"strconv"
	"strings"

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

	strictPathFilter, loosePathFilter = 1, 2
)

// tune sets the kernel's switches.
func (f *Forwarder) tune(l *layout.Layout) error {
	neighbours := spareNeighbours
	for _, n := range l.Nodes {
		for _, site := range n.Sites {
			for _, a := range site.Addresses {
				neighbours = min(neighbours+1<<(32-a.Bits()), mostNeighbours)
			}
		}
	}
	set := func(name string, change func(int) int) error {
		changed, err := sysctl(name, change)
		if changed {
			f.changed("net.%s", strings.ReplaceAll(name, "/", "."))
		}
		return err
	}
	strict := false
	err := errors.Join(
		set("ipv4/ip_forward", func(int) int { return 1 }),
		set("ipv4/raw_l3mdev_accept", func(int) int { return 0 }),
		// Two sites' flows spread over equal-cost paths only if their ports count.
		set("ipv4/fib_multipath_hash_policy", func(policy int) int { return cmp.Or(policy, 1) }),
		// Or else the first address of a subnet takes the rest with it when it goes.
		set("ipv4/conf/all/promote_secondaries", func(int) int { return 1 }),
		set("ipv4/icmp_ratemask", func(mask int) int { return mask &^ unlimitedICMP }),
		set("ipv4/neigh/default/gc_thresh3", func(n int) int { return max(n, neighbours) }),
		set("ipv4/conf/default/rp_filter", func(mode int) int { strict = mode == strictPathFilter; return mode }),
	)
	// Equal costs make paths asymmetric. The larger of this and a device's own setting counts.
	return errors.Join(err, set("ipv4/conf/all/rp_filter", func(mode int) int {
		if strict || mode == strictPathFilter {
			return loosePathFilter
		}
		return mode
	}))
}

// acceptEchoes lets a link's port take in packets from the router's own address,
// which BFD's echoes have.
func acceptEchoes(port string, accept int) (changed bool, err error) {
	if changed, err = sysctl("ipv4/conf/"+port+"/accept_local", func(int) int { return accept }); err != nil || accept == 0 {
		return changed, err
	}
	loosened, err := sysctl("ipv4/conf/"+port+"/rp_filter", func(mode int) int {
		if mode == strictPathFilter {
			return loosePathFilter
		}
		return mode
	})
	return changed || loosened, err
}

// disableIPv6 keeps a device from chattering on a customer's bandwidth.
func disableIPv6(device string) error {
	_, err := sysctl("ipv6/conf/"+device+"/disable_ipv6", func(int) int { return 1 })
	return err
}

// sysctl changes a setting if it exists. Some exist only in the first network
// namespace, or only with IPv6.
func sysctl(name string, change func(int) int) (changed bool, err error) {
	path := "/proc/sys/net/" + name
	text, err := os.ReadFile(path)
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	have, err := strconv.Atoi(strings.TrimSpace(string(text)))
	if err != nil {
		return false, err
	}
	if want := change(have); want != have {
		return true, os.WriteFile(path, []byte(strconv.Itoa(want)), 0)
	}
	return false, nil
}
