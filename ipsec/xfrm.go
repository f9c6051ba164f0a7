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
)

// Never print a netlink.XfrmState: it holds the key.

const (
	replayWindow = 4096 // the most that the kernel allows

	// Each tunnel device has only one policy a direction, so the priority is free
	// to say whose it is.
	policyPriority = 0x564e53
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
func (s selector) state(inbound bool, spi uint32) *netlink.XfrmState {
	src, dst := s.ends(inbound)
	mark := &netlink.XfrmMark{Mask: math.MaxUint32}
	if inbound {
		mark.Value = layout.InboundMark
	}
	return &netlink.XfrmState{
		Src: src.AsSlice(), Dst: dst.AsSlice(), Proto: netlink.XFRM_PROTO_ESP, Spi: int(spi), Mark: mark,
		Mode: netlink.XFRM_MODE_TUNNEL, Reqid: s.reqid, Ifid: s.device,
	}
}

func isOurs(x *netlink.XfrmState) bool {
	return x.Ifid > math.MaxUint16 && x.Mark != nil && x.Mark.Mask == math.MaxUint32 &&
		(x.Mark.Value == 0 || x.Mark.Value == layout.InboundMark)
}

func (k *Keeper) addSA(t *tunnel, s *sa, key []byte) error {
	x := t.state(s.inbound, s.spi)
	x.Aead = &netlink.XfrmStateAlgo{Name: "rfc4106(gcm(aes))", Key: key, ICVLen: 128}
	x.ESN, x.ReplayWindow = true, replayWindow
	x.DontEncapDSCP = !s.inbound // the core learns nothing of the customer's markings
	if err := k.nl.XfrmStateAdd(x); err != nil {
		return fmt.Errorf("adding an SA: %w", err)
	}
	return nil
}

func (k *Keeper) deleteSA(t *tunnel, s *sa) error {
	return gone(k.nl.XfrmStateDel(t.state(s.inbound, s.spi)))
}

// gone forgives a failure to delete what isn't there.
func gone(err error) error {
	if errors.Is(err, unix.ESRCH) || errors.Is(err, unix.ENOENT) {
		return nil
	}
	return err
}

// policy has all of a tunnel device's packets in one direction use ESP.
func (s selector) policy(dir netlink.Dir, spi uint32) *netlink.XfrmPolicy {
	all := kernel.IPNet(netip.PrefixFrom(netip.IPv4Unspecified(), 0))
	src, dst := s.ends(dir != netlink.XFRM_DIR_OUT)
	return &netlink.XfrmPolicy{
		Src: all, Dst: all, Dir: dir, Ifid: s.device, Priority: policyPriority,
		Tmpls: []netlink.XfrmPolicyTmpl{{
			Src: src.AsSlice(), Dst: dst.AsSlice(), Proto: netlink.XFRM_PROTO_ESP, Spi: int(spi),
			Mode: netlink.XFRM_MODE_TUNNEL, Reqid: s.reqid,
		}},
	}
}

// sendWith switches a tunnel to an SA at a stroke. A policy that named no SPI
// would cling to the SA that it had cached, and lose a packet when that went.
func (k *Keeper) sendWith(t *tunnel, spi uint32) error {
	if err := k.nl.XfrmPolicyUpdate(t.policy(netlink.XFRM_DIR_OUT, spi)); err != nil {
		return fmt.Errorf("switching to the new SA: %w", err)
	}
	return nil
}

// observed is what the kernel has of one tunnel.
type observed struct {
	added    map[sa]time.Time       // by direction and SPI alone
	policies map[netlink.Dir]uint32 // the SPI that each names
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
		_, checksIn := have.policies[netlink.XFRM_DIR_IN]
		_, checksForwarded := have.policies[netlink.XFRM_DIR_FWD]
		if lost := t.adopt(have, now); k.Changed != nil && (lost || !checksIn || !checksForwarded) {
			k.Changed(fmt.Sprintf("an SA or policy of %s's tunnel from %s to %s", t.name.VPN, t.name.From, t.name.To))
		}
		for _, dir := range []netlink.Dir{netlink.XFRM_DIR_IN, netlink.XFRM_DIR_FWD} {
			if _, ok := have.policies[dir]; !ok {
				errs = append(errs, k.nl.XfrmPolicyUpdate(t.policy(dir, 0)))
			}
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
	policies, err := kernel.Dump(func() ([]netlink.XfrmPolicy, error) { return k.nl.XfrmPolicyList(netlink.FAMILY_V4) })
	if err != nil {
		return nil, fmt.Errorf("listing IPsec policies: %w", err)
	}

	seen := make(map[selector]observed, len(k.tunnels))
	for _, t := range k.tunnels {
		seen[t.selector] = observed{make(map[sa]time.Time), make(map[netlink.Dir]uint32)}
	}
	var errs []error
	for _, p := range policies {
		if p.Priority != policyPriority || len(p.Tmpls) != 1 {
			continue
		}
		t := p.Tmpls[0]
		if have, ok := seen[selectorOf(p.Ifid, t.Reqid, kernel.Addr(t.Src), kernel.Addr(t.Dst), p.Dir != netlink.XFRM_DIR_OUT)]; ok {
			have.policies[p.Dir] = uint32(t.Spi)
		} else {
			errs = append(errs, gone(k.nl.XfrmPolicyDel(&p)))
		}
	}
	for _, x := range states {
		if !isOurs(&x) {
			continue
		}
		inbound := x.Mark.Value == layout.InboundMark
		if have, ok := seen[selectorOf(x.Ifid, x.Reqid, kernel.Addr(x.Src), kernel.Addr(x.Dst), inbound)]; ok {
			have.added[sa{inbound: inbound, spi: uint32(x.Spi)}] = time.Unix(int64(x.Statistics.AddTime), 0)
		} else {
			errs = append(errs, gone(k.nl.XfrmStateDel(&x)))
		}
	}
	return seen, errors.Join(errs...)
}

// adopt squares t with the kernel. SAs that an earlier daemon installed carry
// on. If one has been lost, the tunnel needs new keys: no key is installed twice.
func (t *tunnel) adopt(have observed, now time.Time) (lostKeys bool) {
	added, canSend := have.added[sa{spi: have.policies[netlink.XFRM_DIR_OUT]}]
	fresh, lost := len(t.sas) == 0, false
	t.sas = slices.DeleteFunc(t.sas, func(s *sa) bool {
		id := sa{inbound: s.inbound, spi: s.spi}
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
