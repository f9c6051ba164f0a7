package kernel

import (
	"errors"
	"fmt"
	"net/netip"

	"github.com/vishvananda/netlink"
)

// A Rule routes the marked packets from one device in a table.
type Rule struct {
	IPv6       bool
	Input      string // "lo" for the router's own
	Mark, Mask uint32
	To         netip.Prefix // zero for anywhere
	Table      uint32
}

const ruleProtocol = 86 // as that of a plan's routes

// SetRules makes these our routing rules at a preference, and leaves others' alone.
func SetRules(h *netlink.Handle, preference int, wanted []Rule, changed func(what string)) error {
	all, err := Dump(func() ([]netlink.Rule, error) { return h.RuleList(netlink.FAMILY_ALL) })
	if err != nil {
		return fmt.Errorf("listing routing rules: %w", err)
	}
	have := make(map[Rule]bool)
	for _, r := range all {
		if r.Priority != preference || r.Protocol != ruleProtocol || r.Mask == nil {
			continue
		}
		found := Rule{r.Family == netlink.FAMILY_V6, r.IifName, r.Mark, *r.Mask, netip.Prefix{}, uint32(r.Table)}
		if r.Dst != nil {
			bits, _ := r.Dst.Mask.Size()
			found.To = netip.PrefixFrom(Addr(r.Dst.IP), bits)
		}
		have[found] = false
	}
	var errs []error
	change := func(do func(*netlink.Rule) error, r Rule) {
		rule := netlink.NewRule()
		rule.Family, rule.Priority, rule.Protocol = netlink.FAMILY_V4, preference, ruleProtocol
		if rule.IifName, rule.Mark, rule.Mask, rule.Table = r.Input, r.Mark, &r.Mask, int(r.Table); r.IPv6 {
			rule.Family = netlink.FAMILY_V6
		}
		if r.To.IsValid() {
			rule.Dst = IPNet(r.To)
		}
		changed(fmt.Sprint("routing rule ", preference))
		if err := do(rule); err != nil {
			errs = append(errs, fmt.Errorf("routing rule %d: %w", preference, err))
		}
	}
	for _, r := range wanted {
		if _, ok := have[r]; !ok {
			change(h.RuleAdd, r)
		}
		have[r] = true
	}
	for r, isWanted := range have {
		if !isWanted {
			change(h.RuleDel, r)
		}
	}
	return errors.Join(errs...)
}
