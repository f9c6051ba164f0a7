package vrf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	mdlayher "github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

// ifaProto is the attribute that says who added an address (Linux 5.18).
const ifaProto = 11

type address struct {
	netip.Prefix
	ours bool // others' addresses are never removed
}

// listAddresses returns every IP address, by device.
func (f *Forwarder) listAddresses() (map[int][]address, error) {
	messages, err := f.request(unix.RTM_GETADDR, mdlayher.Dump, make([]byte, unix.SizeofIfAddrmsg), nil)
	if err != nil {
		return nil, fmt.Errorf("listing addresses: %w", err)
	}
	addresses := make(map[int][]address)
	for _, m := range messages {
		if family := m.Data[0]; family != unix.AF_INET && family != unix.AF_INET6 {
			continue
		}
		d, err := mdlayher.NewAttributeDecoder(m.Data[unix.SizeofIfAddrmsg:])
		if err != nil {
			return nil, fmt.Errorf("listing addresses: %w", err)
		}
		var a address
		for d.Next() {
			switch d.Type() {
			case unix.IFA_ADDRESS, unix.IFA_LOCAL:
				// Beside IFA_LOCAL, IFA_ADDRESS is a peer's.
				if a.IsValid() && d.Type() == unix.IFA_ADDRESS {
					continue
				}
				ip, _ := netip.AddrFromSlice(d.Bytes())
				a.Prefix = netip.PrefixFrom(ip, int(m.Data[1]))
			case ifaProto:
				a.ours = d.Uint8() == uint8(protocolPlan)
			}
		}
		device := int(binary.NativeEndian.Uint32(m.Data[4:]))
		addresses[device] = append(addresses[device], a)
	}
	return addresses, nil
}

// setAddresses gives a device the wanted addresses, and then takes away others
// of ours. Left without any for a moment, it would lose everybody's routes.
// IPv6 is the other way round: an address can't change its length.
func (s *pass) setAddresses(index int, d device, cycled bool) (changed bool, err error) {
	have := s.addresses[index]
	prune := func(is6 bool) error {
		for _, a := range have {
			if a.ours && a.Addr().Is6() == is6 && !slices.Contains(d.addresses, a.Prefix) {
				changed = true
				if err := s.changeAddress(unix.RTM_DELADDR, 0, index, a.Prefix, 0); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) && !errors.Is(err, unix.ENXIO) {
					return fmt.Errorf("removing %s: %w", a.Prefix, err)
				}
			}
		}
		return nil
	}
	if err := prune(true); err != nil {
		return changed, err
	}
	// A host that claimed one of ours could otherwise take it away for good.
	options := uint32(unix.IFA_F_NODAD)
	if d.noSubnets {
		options |= unix.IFA_F_NOPREFIXROUTE
	}
	for _, p := range d.addresses {
		if slices.ContainsFunc(have, func(a address) bool { return a.Prefix == p }) && (!cycled || p.Addr().Is4()) {
			continue
		}
		changed = true
		if err := s.changeAddress(unix.RTM_NEWADDR, mdlayher.Create|mdlayher.Excl, index, p, options); err != nil && !errors.Is(err, unix.EEXIST) {
			return changed, fmt.Errorf("adding %s: %w", p, err)
		}
	}
	err = prune(false)
	return changed, err
}

func hasIPv6(addresses []netip.Prefix) bool {
	return slices.ContainsFunc(addresses, func(p netip.Prefix) bool { return p.Addr().Is6() })
}

func (f *Forwarder) changeAddress(kind mdlayher.HeaderType, flags mdlayher.HeaderFlags, device int, p netip.Prefix, options uint32) error {
	header := binary.NativeEndian.AppendUint32([]byte{kernel.Family(p.Addr()), byte(p.Bits()), 0, unix.RT_SCOPE_UNIVERSE}, uint32(device)) // struct ifaddrmsg
	if p.Addr().Is4() {
		options &^= unix.IFA_F_NODAD
	}
	if p == layout.Placeholder {
		header[3] = unix.RT_SCOPE_HOST
	}
	_, err := f.request(kind, flags|mdlayher.Acknowledge, header, func(e *mdlayher.AttributeEncoder) {
		e.Uint32(unix.IFA_FLAGS, options)
		e.Bytes(unix.IFA_LOCAL, p.Addr().AsSlice())
		e.Bytes(unix.IFA_ADDRESS, p.Addr().AsSlice())
		e.Uint8(ifaProto, uint8(protocolPlan))
	})
	return err
}
