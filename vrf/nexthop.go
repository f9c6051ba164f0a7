package vrf

import (
	"encoding/binary"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// Each destination has a group, and each group has members to itself. A failure
// rewrites the members in place, which is a swap of pointers to the kernel.
// Changing the group would wait out a grace period each time.

const (
	rtaNexthopID = 30 // linux/rtnetlink.h

	// Other daemons number their nexthops from 1.
	firstNexthopID = 0x56000000
	nexthopIDBits  = 27
)

// A nexthop is a hop, or a group of them.
type nexthop struct {
	nextHop
	members []uint32
	ours    bool
}

type groupName struct {
	table uint32
	key   uint16
}

type nexthopName uint32

func (id nexthopName) String() string { return fmt.Sprintf("nexthop %d", uint32(id)) }

// Steer turns a destination's packets to other hops, in a time that doesn't depend
// on its prefixes. The shares may be uneven until the next Set. It reports false
// if that takes a Set.
func (f *FIB) Steer(table uint32, key uint16, to []Hop) bool {
	members, hops := f.nexthops[f.table(table).groups[key]].members, f.resolve(to)
	if len(members) == 0 || len(hops) == 0 {
		return false
	}
	for i, id := range members {
		if !slices.Contains(hops, f.nexthops[id].nextHop) {
			f.setMember(id, hops[i%len(hops)])
		}
	}
	return true
}

// setGroup returns the ID of a group with these hops. Only the routes can say which
// group was this one's, also to a new daemon.
func (f *FIB) setGroup(name groupName, wasIts func(id uint32) bool, hops []nextHop) uint32 {
	id := f.id(name, -1, func(id uint32) bool { return f.nexthops[id].ours && f.nexthops[id].members != nil && wasIts(id) })
	have := f.nexthops[id]
	var members []uint32
	for i, hop := range hops {
		members = append(members, f.id(name, i, func(id uint32) bool { return slices.Contains(have.members, id) && !slices.Contains(members, id) }))
		f.setMember(members[i], hop)
	}
	if !slices.Equal(members, have.members) {
		var list []byte
		for _, member := range members {
			list = append(binary.NativeEndian.AppendUint32(list, member), 0, 0, 0, 0) // struct nexthop_grp, of weight 1
		}
		f.littered = f.littered || have.members != nil
		f.put(id, nexthop{members: members}, kernel.Attribute(nexthopBody(unix.AF_UNSPEC, id), unix.NHA_GROUP, list...))
	}
	return id
}

func (f *FIB) setMember(id uint32, hop nextHop) {
	if have := f.nexthops[id]; have.nextHop != hop || !have.ours {
		body := kernel.Uint32(nexthopBody(kernel.Family(hop.gateway), id), unix.NHA_OIF, uint32(hop.device))
		f.put(id, nexthop{nextHop: hop}, kernel.Attribute(body, unix.NHA_GATEWAY, hop.gateway.AsSlice()...))
	}
}

func (f *FIB) put(id uint32, n nexthop, body []byte) {
	n.ours, body[2] = true, byte(protocolLearned)
	f.nexthops[id], f.replacing = n, true
	f.queue(nexthopName(id), unix.RTM_NEWNEXTHOP, unix.NLM_F_CREATE|unix.NLM_F_REPLACE, body)
}

// nexthopBody starts with a struct nhmsg.
func nexthopBody(family byte, id uint32) []byte {
	return kernel.Uint32(append(make([]byte, 0, 32), family, 0, 0, 0, 0, 0, 0, 0), unix.NHA_ID, id)
}

// id finds or takes that of a group's member, or for -1 of the group. It comes from
// the name, so that two histories seldom end in different numbers.
func (f *FIB) id(name groupName, member int, isIts func(id uint32) bool) uint32 {
	const goldenRatio = 0x9e3779b97f4a7c15
	for n := (uint64(name.table)<<32 | uint64(name.key)<<16 | uint64(member+1)) * goldenRatio >> (64 - nexthopIDBits); ; n++ {
		id := firstNexthopID + uint32(n%(1<<nexthopIDBits))
		if _, taken := f.nexthops[id]; !taken {
			f.nexthops[id] = nexthop{}
			return id
		} else if isIts(id) {
			return id
		}
	}
}

// collect deletes our nexthops that no route uses.
func (f *FIB) collect() {
	used := make(map[uint32]bool, len(f.nexthops))
	for _, t := range f.tables {
		for _, r := range t.routes {
			if !used[r.group] {
				used[r.group] = true
				for _, member := range f.nexthops[r.group].members {
					used[member] = true
				}
			}
		}
	}
	// Groups first, or each would be made anew for each member that it loses.
	for _, groups := range []bool{true, false} {
		for id, n := range f.nexthops {
			if n.ours && !used[id] && groups == (n.members != nil) {
				delete(f.nexthops, id)
				f.queue(nexthopName(id), unix.RTM_DELNEXTHOP, 0, nexthopBody(unix.AF_UNSPEC, id))
			}
		}
	}
	f.littered, f.swept = false, true
}
