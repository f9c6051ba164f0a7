// Package kernel holds what everyone who programs the kernel over netlink needs.
package kernel

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"

	"github.com/florianl/go-tc"
	mdlayher "github.com/mdlayher/netlink"
	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"
)

// Dump repeats list for as long as concurrent changes interrupt it, within reason.
func Dump[T any](list func() ([]T, error)) ([]T, error) {
	for try := 1; ; try++ {
		items, err := list()
		if !errors.Is(err, netlink.ErrDumpInterrupted) || try == 20 {
			return items, err
		}
	}
}

// Devices returns every device by name.
func Devices(h *netlink.Handle) (map[string]netlink.Link, error) {
	list, err := Dump(h.LinkList)
	if err != nil {
		return nil, fmt.Errorf("listing devices: %w", err)
	}
	devices := make(map[string]netlink.Link, len(list))
	for _, d := range list {
		devices[d.Attrs().Name] = d
	}
	return devices, nil
}

// OpenTC connects to traffic control, with the kernel's own words in errors.
func OpenTC() (*tc.Tc, error) {
	conn, err := tc.Open(nil)
	if err != nil {
		return nil, err
	}
	if err := conn.SetOption(mdlayher.ExtendedAcknowledge, true); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return conn, nil
}

// IPNet converts p for the netlink library.
func IPNet(p netip.Prefix) *net.IPNet {
	return &net.IPNet{IP: p.Addr().AsSlice(), Mask: net.CIDRMask(p.Bits(), p.Addr().BitLen())}
}

// Addr converts ip from the netlink library. Nil gives the zero Addr.
func Addr(ip net.IP) netip.Addr {
	a, _ := netip.AddrFromSlice(ip)
	return a.Unmap()
}

// Alias cuts a device's description between letters, to what the kernel takes. Three
// names in a wide script can be longer.
func Alias(text string) string {
	const most = 255
	return strings.ToValidUTF8(text[:min(len(text), most)], "")
}

// Family returns AF_INET or AF_INET6.
func Family(a netip.Addr) byte {
	if a.Is6() {
		return unix.AF_INET6
	}
	return unix.AF_INET
}

// DeviceIndex asks over any socket for one device, where package net would list them all.
func DeviceIndex(fd int, name string) (int, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return 0, err
	}
	err = unix.IoctlIfreq(fd, unix.SIOCGIFINDEX, request)
	return int(request.Uint32()), err
}
