package vrf

import "github.com/vns-router/vns/internal/layout"

// A device's group says that it is ours, and what it is. Being in the kernel,
// that survives a restart. It also lets the guard judge any number of VPNs with
// a few fixed rules, which go by ranges of these, and lets one request delete
// many devices.
const (
	groupOutside    uint32 = 0x564e52ff + iota // the VRF of an uplink
	groupCiphertext                            // the transit VRF of an encrypted VPN
	groupCleartext                             // any other VRF
	groupMember                                // an end, segment, line or tunnel, or an uplink's way back
	_                                          // layout.DelegateGroup
	groupSitePort                              // not ours to delete
	groupDoomed                                // about to be deleted
	groupSiteDevice                            // on a shared port
	groupDoor                                  // in a VPN's VRF
	groupOuterDoor                             // in an uplink's
	groupUplink                                // on its port
	_
	_               // layout.WireGuardGroup
	groupClosedPort // shared by our devices alone; not ours to delete
	groupSharedPort // and by the provider; nor is this
)

func ours(group uint32) bool {
	return groupOutside <= group && group <= groupUplink && group != groupSitePort && group != layout.DelegateGroup
}

// othersMake reports whether another part of the router makes and sets up a group's devices.
func othersMake(group uint32) bool {
	return group == layout.DelegateGroup || group == layout.WireGuardGroup
}

func isShared(group uint32) bool { return group == groupClosedPort || group == groupSharedPort }
