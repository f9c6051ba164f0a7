package vrf

import "github.com/vns-router/vns/internal/layout"

// A device's group says that it is ours, and what it is. Being in the kernel,
// that survives a restart. It also lets the guard judge any number of VPNs with
// a few fixed rules, and lets one request delete many devices.
const (
	groupCiphertext uint32 = 0x564e5300 + iota // the transit VRF of an encrypted VPN
	groupCleartext                             // any other VRF
	groupMember                                // an end, segment or tunnel
	_                                          // layout.DelegateGroup
	groupSitePort                              // not ours to delete
	groupDoomed                                // about to be deleted
)

func ours(group uint32) bool {
	return groupCiphertext <= group && group <= groupDoomed && group != groupSitePort && group != layout.DelegateGroup
}
