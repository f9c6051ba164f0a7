package vrf

import (
	"encoding/binary"
	"fmt"
	"hash/crc32"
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
	nexthopIDs     = 0x08000000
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

// setGroup returns the ID of a group with these hops: the given one, if that is ours.
func (f *FIB) setGroup(name groupName, id uint32, hops []nextHop) uint32 {
	have := f.nexthops[id]
	if !have.ours || have.members == nil {
		id, have = f.newID(name, -1), nexthop{}
	}
	members := slices.Clone(have.members[:min(len(have.members), len(hops))])
	for i, hop := range hops {
		if i == len(members) {
			members = append(members, f.newID(name, i))
		}
		f.setMember(members[i], hop)
	}
	if len(members) != len(have.members) {
		var list []byte
		for _, member := range members {
			list = append(binary.NativeEndian.AppendUint32(list, member), 0, 0, 0, 0) // struct nexthop_grp, of weight 1
		}
		f.littered = f.littered || len(members) < len(have.members)
		f.put(id, nexthop{members: members}, kernel.Attribute(nexthopBody(unix.AF_UNSPEC, id), unix.NHA_GROUP, list...))
	}
	return id
}

func (f *FIB) setMember(id uint32, hop nextHop) {
	if have := f.nexthops[id]; have.nextHop != hop || !have.ours {
		body := kernel.Uint32(nexthopBody(unix.AF_INET, id), unix.NHA_OIF, uint32(hop.device))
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

// newID takes one for a group's member, or for -1 the group. It comes from the
// name, so that two histories seldom end in different numbers.
func (f *FIB) newID(name groupName, member int) uint32 {
	for n := crc32.ChecksumIEEE(fmt.Append(nil, name, member)); ; n++ {
		id := firstNexthopID + n%nexthopIDs
		if _, taken := f.nexthops[id]; !taken {
			f.nexthops[id] = nexthop{}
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
	f.littered = false
}
