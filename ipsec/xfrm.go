package ipsec

import (
	"errors"
	"fmt"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// Never print a netlink.XfrmState: it holds the key.

const (
	// The priority says whose a policy is. That of a tag comes before the default.
	policyPriority = 0x564e53
	tagPriority    = policyPriority - 1
)

func (s selector) ends(inbound bool) (src, dst netip.Addr) {
	if inbound {
		return s.remote, s.local
	}
	return s.local, s.remote
}

// selectorOf is the inverse of ends.
func selectorOf(device, reqid int, src, dst netip.Addr, inbound bool) selector {
	if inbound {
		return selector{device, reqid, dst, src}
	}
	return selector{device, reqid, src, dst}
}

// state identifies an SA to the kernel.
func (s selector) state(of *sa) *netlink.XfrmState {
	src, dst := s.ends(of.inbound)
	mark := &netlink.XfrmMark{Mask: math.MaxUint32}
	if of.inbound {
		mark.Value = layout.InboundMark
	} else if of.tag != 0 {
		mark = tagMark(of.tag) // the kernel looks for its policy's
	}
	return &netlink.XfrmState{
		Src: src.AsSlice(), Dst: dst.AsSlice(), Proto: netlink.XFRM_PROTO_ESP, Spi: int(of.spi), Mark: mark,
		Mode: netlink.XFRM_MODE_TUNNEL, Reqid: s.reqid, Ifid: s.device,
	}
}

func tagMark(tag uint8) *netlink.XfrmMark {
	return &netlink.XfrmMark{Value: layout.TagMarks | uint32(tag), Mask: math.MaxUint32}
}

// tagOf is the inverse of tagMark, and 0 for any other mark.
func tagOf(mark *netlink.XfrmMark) uint8 {
	if mark == nil || mark.Value&^vpn.MaxTag != layout.TagMarks {
		return 0
	}
	return uint8(mark.Value & vpn.MaxTag)
}

func isOurs(x *netlink.XfrmState) bool {
	return x.Ifid > math.MaxUint16 && x.Mark != nil && x.Mark.Mask == math.MaxUint32 &&
		(x.Mark.Value == 0 || x.Mark.Value == layout.InboundMark || tagOf(x.Mark) != 0)
}

// gone forgives a failure to delete what isn't there.
func gone(err error) error {
	if errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT) {
		return nil
	}
	return err
}

// A family is that of the customer's packets. Each has its own policies, for the same SAs.
type family int

const (
	ipv4 family = iota
	ipv6
)

func (t *tunnel) families() []family {
	if t.wants6 {
		return []family{ipv4, ipv6}
	}
	return []family{ipv4}
}

// policy has all of a tunnel device's packets in one direction use ESP, or those with a tag.
func (s selector) policy(f family, dir netlink.Dir, tag uint8, spi uint32) *netlink.XfrmPolicy {
	all := kernel.IPNet(netip.PrefixFrom([...]netip.Addr{netip.IPv4Unspecified(), netip.IPv6Unspecified()}[f], 0))
	src, dst := s.ends(dir != netlink.XFRM_DIR_OUT)
	p := &netlink.XfrmPolicy{
		Src: all, Dst: all, Dir: dir, Ifid: s.device, Priority: policyPriority,
		Tmpls: []netlink.XfrmPolicyTmpl{{
			Src: src.AsSlice(), Dst: dst.AsSlice(), Proto: netlink.XFRM_PROTO_ESP, Spi: int(spi),
			Mode: netlink.XFRM_MODE_TUNNEL, Reqid: s.reqid,
		}},
	}
	if tag != 0 {
		p.Priority, p.Mark = tagPriority, tagMark(tag)
	}
	return p
}

// sendWith switches each class to its new SA at a stroke. A policy that named no SPI
// would cling to the SA that it had cached, and lose a packet when that went.
func (k *Keeper) sendWith(t *tunnel, sas []*sa) error {
	unused := t.sent
	for _, s := range sas {
		if s.inbound {
			continue
		}
		for _, f := range t.families() {
			if err := k.nl.XfrmPolicyUpdate(t.policy(f, netlink.XFRM_DIR_OUT, s.tag, s.spi)); err != nil {
				return fmt.Errorf("switching to the new SA: %w", err)
			}
		}
		t.sent, unused = t.sent|1<<s.tag&^1, unused&^(1<<s.tag)
	}
	for _, tag := range unused.list() {
		for _, f := range t.families() {
			if err := gone(k.nl.XfrmPolicyDel(t.policy(f, netlink.XFRM_DIR_OUT, tag, 0))); err != nil {
				return fmt.Errorf("removing the policy of a class: %w", err)
			}
		}
		t.sent &^= 1 << tag
	}
	t.sends6 = t.wants6
	return nil
}

// observed is what the kernel has of one tunnel.
type observed struct {
	added    map[sa]time.Time      // by direction, tag and SPI alone
	policies [2]map[purpose]uint32 // by family, the SPI that each names; nil for one that it doesn't carry
}

// A purpose tells a tunnel's policies of one family apart.
type purpose struct {
	dir netlink.Dir
	tag uint8
}

// reconcile removes what belongs to no planned tunnel, and takes the kernel's
// word for what each planned one has.
func (k *Keeper) reconcile(now time.Time) error {
	seen, err := k.observe()
	if seen == nil {
		return err
	}
	errs := []error{err}
	for _, t := range k.tunnels {
		have := seen[t.selector]
		sent6 := t.sends6
		lost := t.adopt(have, now) || sent6 && t.wants6 && !t.sends6
		for _, f := range t.families() {
			for _, dir := range []netlink.Dir{netlink.XFRM_DIR_IN, netlink.XFRM_DIR_FWD} {
				if _, ok := have.policies[f][purpose{dir: dir}]; !ok {
					lost, errs = true, append(errs, k.nl.XfrmPolicyUpdate(t.policy(f, dir, 0, 0)))
				}
			}
		}
		if lost && k.Changed != nil {
			k.Changed(fmt.Sprintf("an SA or policy of %s's tunnel from %s to %s", t.name.VPN, t.name.From, t.name.To))
		}
	}
	if err := errors.Join(errs...); err != nil {
		return fmt.Errorf("setting up tunnels: %w", err)
	}
	return nil
}

func (k *Keeper) observe() (map[selector]observed, error) {
	states, err := kernel.Dump(func() ([]netlink.XfrmState, error) { return k.nl.XfrmStateList(netlink.FAMILY_V4) })
	if err != nil {
		return nil, fmt.Errorf("listing SAs: %w", err)
	}
	seen, wants6 := make(map[selector]observed, len(k.tunnels)), false
	for _, t := range k.tunnels {
		have := observed{added: make(map[sa]time.Time)}
		for _, f := range t.families() {
			have.policies[f] = make(map[purpose]uint32)
		}
		seen[t.selector], wants6 = have, wants6 || t.wants6
	}
	var errs []error
	// The library tells a policy's family only by being asked for it.
	for f, number := range [...]int{ipv4: netlink.FAMILY_V4, ipv6: netlink.FAMILY_V6} {
		if family(f) == ipv6 && !wants6 && k.only4 {
			break
		}
		policies, err := kernel.Dump(func() ([]netlink.XfrmPolicy, error) { return k.nl.XfrmPolicyList(number) })
		if err != nil {
			return nil, fmt.Errorf("listing IPsec policies: %w", err)
		}
		errs = append(errs, k.sortOut(family(f), policies, seen))
	}
	k.only4 = !wants6 && errors.Join(errs...) == nil
	for _, x := range states {
		if !isOurs(&x) {
			continue
		}
		inbound := x.Mark.Value == layout.InboundMark
		if have, ok := seen[selectorOf(x.Ifid, x.Reqid, kernel.Addr(x.Src), kernel.Addr(x.Dst), inbound)]; ok {
			have.added[sa{inbound: inbound, tag: tagOf(x.Mark), spi: uint32(x.Spi)}] = time.Unix(int64(x.Statistics.AddTime), 0)
		} else {
			errs = append(errs, gone(k.nl.XfrmStateDel(&x)))
		}
	}
	return seen, errors.Join(errs...)
}

// sortOut notes each of our policies with its tunnel, or else removes it. IPv4's come first.
func (k *Keeper) sortOut(f family, policies []netlink.XfrmPolicy, seen map[selector]observed) error {
	var errs []error
	for _, p := range policies {
		if p.Priority != policyPriority && (p.Priority != tagPriority || tagOf(p.Mark) == 0) || len(p.Tmpls) != 1 {
			continue
		}
		t, use := p.Tmpls[0], purpose{p.Dir, tagOf(p.Mark)}
		have := seen[selectorOf(p.Ifid, t.Reqid, kernel.Addr(t.Src), kernel.Addr(t.Dst), p.Dir != netlink.XFRM_DIR_OUT)]
		if _, inUse := have.policies[ipv4][use]; have.policies[f] != nil && (f == ipv4 || use.tag == 0 || inUse) {
			have.policies[f][use] = uint32(t.Spi)
		} else {
			errs = append(errs, gone(k.nl.XfrmPolicyDel(&p)))
		}
	}
	return errors.Join(errs...)
}

// adopt squares t with the kernel. SAs that an earlier daemon installed carry
// on. If one has been lost, the tunnel needs new keys: no key is installed twice.
func (t *tunnel) adopt(have observed, now time.Time) (lostKeys bool) {
	added, canSend := have.added[sa{spi: have.policies[ipv4][purpose{dir: netlink.XFRM_DIR_OUT}]}]
	var sent tags
	t.sends6 = canSend
	for use, spi := range have.policies[ipv4] {
		if use.dir == netlink.XFRM_DIR_OUT {
			_, there := have.added[sa{tag: use.tag, spi: spi}]
			sent, canSend, t.sends6 = sent|1<<use.tag&^1, canSend && there, t.sends6 && have.policies[ipv6][use] == spi
		}
	}
	fresh := len(t.sas) == 0
	lost := !fresh && sent != t.sent
	if t.sent = sent; fresh {
		t.agreed = sent
	}
	t.sas = slices.DeleteFunc(t.sas, func(s *sa) bool {
		id := sa{inbound: true, spi: s.spi}
		if !s.inbound {
			id = sa{tag: s.tag, spi: s.spi}
		}
		_, there := have.added[id]
		delete(have.added, id)
		lost = lost || !there && s.expires.IsZero()
		return !there
	})
	for s := range have.added {
		s.settled = now
		t.sas = append(t.sas, &s)
	}

	whole := canSend && !lost && slices.ContainsFunc(t.sas, func(s *sa) bool { return s.inbound })
	switch {
	case whole && fresh:
		t.keyed = now.Add(-max(now.Sub(added), 0))
	case !whole && !t.keyed.IsZero():
		// The far end doesn't know, so there is no use in waiting for it.
		t.keyed, t.wanting = time.Time{}, now.Add(-followerPatience)
		return true
	}
	return false
}
