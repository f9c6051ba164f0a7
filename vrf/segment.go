package vrf

import (
	"net/netip"

	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/hook"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

func segmentDevice(s *layout.Segment) device {
	d := device{
		name: s.Device, alias: alias("%s segment from %s to %s", s.VPN.Name, s.From, s.To), group: groupMember,
		mtu: s.MTU, mac: s.MAC,
		redirect: &redirect{hook.Ingress, s.Next, hook.Ingress, false},
		kind:     vethKind{s.Twin},
	}
	if s.Crossing {
		d.redirect.to = hook.Egress
	}
	if s.Link != nil {
		d.parent, d.kind = s.Link.Here.Port, vxlanKind{s.VNI, s.Link.Here.Address.Addr(), s.Link.Far.Address.Addr()}
	}
	return d
}

type vxlanKind struct {
	vni           uint32
	local, remote netip.Addr
}

func (k vxlanKind) build(attrs netlink.LinkAttrs, port int) netlink.Link {
	// HFSC would charge a batch of packets for one set of headers, and let it
	// hold the link for its whole length. So batches are split here, before it.
	attrs.GSOMaxSegs = 1
	return &netlink.Vxlan{
		LinkAttrs: attrs, VxlanId: int(k.vni), VtepDevIndex: port, Port: layout.SegmentPort,
		SrcAddr: k.local.AsSlice(), Group: k.remote.AsSlice(),
		NoAge: true, // it learns nothing, so it needs no timer
	}
}

func (k vxlanKind) fits(have netlink.Link, port int) bool {
	v, ok := have.(*netlink.Vxlan)
	return ok && v.VxlanId == int(k.vni) && v.VtepDevIndex == port && v.Port == layout.SegmentPort &&
		kernel.Addr(v.SrcAddr) == k.local && kernel.Addr(v.Group) == k.remote
}

// A vethKind joins two nodes on one router. Making either half makes both.
type vethKind struct{ twin string }

func (k vethKind) build(attrs netlink.LinkAttrs, _ int) netlink.Link {
	pair := netlink.NewVeth(attrs)
	pair.PeerName = k.twin
	return pair
}

func (vethKind) fits(have netlink.Link, _ int) bool {
	_, ok := have.(*netlink.Veth)
	return ok
}
