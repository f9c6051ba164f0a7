package device

import (
	"errors"
	"fmt"
	"net"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netlink/nl"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

// Devices are deleted as a group, since the kernel waits out a grace period for each request.
const doomedGroup = layout.WireGuardGroup | 0xff00

func isOurs(link netlink.Link) bool {
	return link.Attrs().Group == layout.WireGuardGroup || link.Attrs().Group == doomedGroup
}

func isMissing(err error) bool {
	return errors.As(err, new(netlink.LinkNotFoundError)) || errors.Is(err, unix.ENODEV)
}

func deleteDoomed() error {
	request := nl.NewNetlinkRequest(unix.RTM_DELLINK, unix.NLM_F_ACK)
	request.AddData(nl.NewIfInfomsg(unix.AF_UNSPEC))
	request.AddData(nl.NewRtAttr(unix.IFLA_GROUP, nl.Uint32Attr(doomedGroup)))
	if _, err := request.Execute(unix.NETLINK_ROUTE, 0); err != nil && !isMissing(err) {
		return fmt.Errorf("removing WireGuard devices: %w", err)
	}
	return nil
}

// obtain finds c's device, or makes it and leaves it down.
func (h *Host) obtain(c Config) (link netlink.Link, isNew bool, err error) {
	vrf, err := h.index(c.SocketVRF)
	if err != nil {
		return nil, false, err
	}
	link, err = h.nl.LinkByName(c.Name)
	switch u := h.own[c.Name]; {
	case isMissing(err):
	case err != nil:
		return nil, false, err
	case u != nil && u.index == link.Attrs().Index:
		return link, false, u.bindTo(vrf)
	case link.Type() == "wireguard" && isOurs(link):
		return link, false, nil
	default:
		return nil, false, errors.New("another device has its name; rename or delete that")
	}

	h.stop(c.Name)
	attrs := netlink.NewLinkAttrs()
	attrs.Name, attrs.Group, attrs.MTU = c.Name, layout.WireGuardGroup, c.MTU
	var u *userspace
	if err = h.nl.LinkAdd(&netlink.Wireguard{LinkAttrs: attrs}); errors.Is(err, unix.EOPNOTSUPP) {
		if u, err = newUserspace(c.Name, vrf); err != nil {
			return nil, false, fmt.Errorf("the kernel has no wireguard module, and wireguard-go can't have a tun device (%w); load one of the two modules", err)
		}
		h.own[c.Name] = u
	} else if err != nil {
		return nil, false, err
	}
	if link, err = h.nl.LinkByName(c.Name); err == nil && u != nil {
		u.index = link.Attrs().Index
	}
	return link, true, err
}

// index is 0 for no name.
func (h *Host) index(vrf string) (int, error) {
	if vrf == "" {
		return 0, nil
	}
	link, err := h.nl.LinkByName(vrf)
	if err != nil {
		return 0, fmt.Errorf("its VRF %s: %w", vrf, err)
	}
	return link.Attrs().Index, nil
}

// adjust stops at the first failure, so that a device comes up only inside its VRF.
func (h *Host) adjust(link netlink.Link, c Config, changed func(what string)) error {
	master, err := h.index(c.Master)
	if err != nil {
		return err
	}
	have, alias := link.Attrs(), kernel.Alias(c.Alias)
	for _, step := range []struct {
		what   string
		needed bool
		do     func() error
	}{
		{"group", have.Group != layout.WireGuardGroup, func() error { return h.nl.LinkSetGroup(link, layout.WireGuardGroup) }},
		{"alias", have.Alias != alias, func() error { return h.nl.LinkSetAlias(link, alias) }},
		{"MTU", c.MTU != 0 && have.MTU != c.MTU, func() error { return h.nl.LinkSetMTU(link, c.MTU) }},
		// After the MTU: one that rises past 1280 resets IPv6.
		{"", true, func() error { return setIPv6(c.Name, c.IPv6) }},
		{"VRF", have.MasterIndex != master, func() error { return h.nl.LinkSetMasterByIndex(link, master) }},
		{"", have.Flags&net.FlagUp == 0, func() error {
			return h.nl.AddrReplace(link, &netlink.Addr{IPNet: kernel.IPNet(layout.Placeholder), Scope: unix.RT_SCOPE_HOST})
		}},
		{"state", have.Flags&net.FlagUp == 0, func() error { return h.nl.LinkSetUp(link) }},
	} {
		if !step.needed {
			continue
		}
		if step.what != "" {
			changed(step.what)
		}
		if err := step.do(); err != nil {
			return err
		}
	}
	return nil
}

func setIPv6(device string, on bool) error {
	disable := 1
	if on {
		disable = 0
	}
	set := func(name string, value int) error {
		_, err := kernel.Sysctl("ipv6/conf/"+device+"/"+name, func(int) int { return value })
		return err
	}
	const noAddress = 1 // IN6_ADDR_GEN_MODE_NONE
	if err := errors.Join(set("addr_gen_mode", noAddress), set("accept_ra", 0)); err != nil {
		return err
	}
	return set("disable_ipv6", disable)
}
