package vrf

import (
	"errors"
	"fmt"

	mdlayher "github.com/mdlayher/netlink"
	"golang.org/x/sys/unix"
)

// The kernel looks for the router's own addresses before it looks at a packet's
// VRF, which would let every VPN reach them. So that rule moves behind the VRFs'.
const (
	defaultLocalPreference = 0
	vrfPreference          = 1000 // where the kernel puts it with the first VRF
	localPreference        = 1001
)

// From linux/rtnetlink.h: the families of the multicast routing rules.
const (
	familyMulticast4 = 128
	familyMulticast6 = 129
)

// setRules orders the routing rules. Adding a rule that is there, or deleting
// one that isn't, changes nothing.
func (f *Forwarder) setRules() error {
	var errs []error
	change := func(kind mdlayher.HeaderType, flags mdlayher.HeaderFlags, family, table uint8, preference uint32, harmless error) {
		header := []byte{0: family, 4: table, 7: unix.FR_ACT_TO_TBL, 11: 0} // struct fib_rule_hdr
		_, err := f.request(kind, flags|mdlayher.Acknowledge, header, func(e *mdlayher.AttributeEncoder) {
			e.Uint32(unix.FRA_PRIORITY, preference)
			e.Uint8(unix.FRA_PROTOCOL, unix.RTPROT_KERNEL)
			if table == unix.RT_TABLE_UNSPEC {
				e.Uint8(unix.FRA_L3MDEV, 1)
			}
		})
		if err == nil {
			f.changed("routing rule %d", preference)
		} else if !errors.Is(err, harmless) && !errors.Is(err, unix.EAFNOSUPPORT) {
			errs = append(errs, fmt.Errorf("routing rule %d: %w", preference, err))
		}
	}
	const add = mdlayher.Create | mdlayher.Excl
	// The first VRF would add these, and never take them away. Having them from
	// the start means that removing a VPN leaves no trace.
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6, familyMulticast4, familyMulticast6} {
		change(unix.RTM_NEWRULE, add, family, unix.RT_TABLE_UNSPEC, vrfPreference, unix.EEXIST)
	}
	for _, family := range []uint8{unix.AF_INET, unix.AF_INET6} {
		if change(unix.RTM_NEWRULE, add, family, unix.RT_TABLE_LOCAL, localPreference, unix.EEXIST); errs == nil {
			change(unix.RTM_DELRULE, 0, family, unix.RT_TABLE_LOCAL, defaultLocalPreference, unix.ENOENT)
		}
	}
	return errors.Join(errs...)
}
