package vrf

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"slices"

	mdlayher "github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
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
				a.ours = m.Data[0] == unix.AF_INET && d.Uint8() == uint8(protocolPlan)
			}
		}
		device := int(binary.NativeEndian.Uint32(m.Data[4:]))
		addresses[device] = append(addresses[device], a)
	}
	return addresses, nil
}

// setAddresses gives a device the wanted addresses, and then takes away others
// of ours. Left without any for a moment, it would lose everybody's routes.
func (s *pass) setAddresses(device int, wanted []netip.Prefix) (changed bool, err error) {
	have := s.addresses[device]
	for _, p := range wanted {
		if slices.ContainsFunc(have, func(a address) bool { return a.Prefix == p }) {
			continue
		}
		changed = true
		if err := s.changeAddress(unix.RTM_NEWADDR, mdlayher.Create|mdlayher.Excl, device, p); err != nil && !errors.Is(err, unix.EEXIST) {
			return changed, fmt.Errorf("adding %s: %w", p, err)
		}
	}
	for _, a := range have {
		if a.ours && !slices.Contains(wanted, a.Prefix) {
			changed = true
			if err := s.changeAddress(unix.RTM_DELADDR, 0, device, a.Prefix); err != nil && !errors.Is(err, unix.EADDRNOTAVAIL) {
				return changed, fmt.Errorf("removing %s: %w", a.Prefix, err)
			}
		}
	}
	return changed, nil
}

func (f *Forwarder) changeAddress(kind mdlayher.HeaderType, flags mdlayher.HeaderFlags, device int, p netip.Prefix) error {
	_, err := f.request(kind, flags|mdlayher.Acknowledge, addressHeader(device, p.Bits()), func(e *mdlayher.AttributeEncoder) {
		e.Bytes(unix.IFA_LOCAL, p.Addr().AsSlice())
		e.Bytes(unix.IFA_ADDRESS, p.Addr().AsSlice())
		e.Uint8(ifaProto, uint8(protocolPlan))
	})
	return err
}

// addressHeader is a struct ifaddrmsg.
func addressHeader(device, bits int) []byte {
	return binary.NativeEndian.AppendUint32([]byte{unix.AF_INET, byte(bits), 0, unix.RT_SCOPE_UNIVERSE}, uint32(device))
}
