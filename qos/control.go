package qos

import (
	"fmt"
	"slices"

	"github.com/florianl/go-tc"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/rpc"
)

// setControlFilters sends ARP, neighbour discovery, and packets marked as network control
// to the control class. A segment's packets never meet these filters, whatever a
// customer marks them with: their priority has already chosen their leaf.
func (s *Shaper) setControlFilters(device int, changed func()) error {
	const dscpMask = 0xfc
	at := tc.Msg{Ifindex: uint32(device), Parent: root}
	have, err := s.tc.Filter().Get(&at)
	if err != nil {
		return fmt.Errorf("listing filters: %w", err)
	}
	for info, filter := range map[uint32]tc.Attribute{
		hook.Info(1, unix.ETH_P_ARP): {Kind: "matchall", Matchall: &tc.Matchall{ClassID: new(classControl)}},
		hook.Info(2, unix.ETH_P_IP): {Kind: "flower", Flower: &tc.Flower{
			ClassID: new(classControl), KeyEthType: new(uint16(unix.ETH_P_IP)),
			KeyIPTOS: new(uint8(rpc.ControlTOS)), KeyIPTOSMask: new(uint8(dscpMask)),
		}},
		hook.Info(3, unix.ETH_P_IPV6): {Kind: "flower", Flower: &tc.Flower{
			ClassID: new(classControl), KeyEthType: new(uint16(unix.ETH_P_IPV6)),
			KeyIPTOS: new(uint8(rpc.ControlTOS)), KeyIPTOSMask: new(uint8(dscpMask)),
		}},
		// Nothing that has been forwarded has this hop limit (RFC 4861 §3.1).
		hook.Info(4, unix.ETH_P_IPV6): {Kind: "flower", Flower: &tc.Flower{
			ClassID: new(classControl), KeyEthType: new(uint16(unix.ETH_P_IPV6)),
			KeyIPProto: new(uint8(unix.IPPROTO_ICMPV6)), KeyIPTTL: new(uint8(255)), KeyIPTTLMask: new(uint8(255)),
		}},
	} {
		at.Handle, at.Info = 1, info
		if !slices.ContainsFunc(have, func(f tc.Object) bool { return f.Handle == at.Handle && f.Info == info }) {
			changed()
			if err := s.tc.Filter().Add(&tc.Object{Msg: at, Attribute: filter}); err != nil {
				return fmt.Errorf("adding a filter for control traffic: %w", err)
			}
		}
	}
	return nil
}
