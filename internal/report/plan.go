package report

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

// Size counts what a network has.
func Size(n *vpn.Network) string {
	return count(len(n.Routers), "router") + ", " + count(len(n.Links), "link") + ", " + count(len(n.VPNs), "VPN")
}

// CheckJSON prints whether a file is valid, and if not, each problem.
func CheckJSON(w io.Writer, invalid error) error {
	problems := []string{}
	if invalid != nil {
		// A problem's further lines are indented.
		problems = strings.Split(strings.ReplaceAll(invalid.Error(), "\n  ", " "), "\n")
	}
	return printJSON(w, map[string]any{"valid": invalid == nil, "problems": problems})
}

// Plan prints the changes, each VPN, the parts of those that change, and each link's load.
func Plan(w io.Writer, plan *api.PlanResponse) error {
	var p page
	if len(plan.Changes) == 0 {
		p.lines("No changes.")
	}
	p.lines(changeLines(plan.Changes)...)
	if plan.Revision > 0 && len(plan.Changes) > 0 {
		p.lines(interruptions(plan.Changes)...)
	}

	var vpns, links, sites, load [][]string
	var warnings []string
	parallel := parallelLinks(plan.Links)
	for _, name := range slices.Sorted(maps.Keys(plan.Vpns)) {
		v := plan.Vpns[name]
		vpns = append(vpns, []string{name, fmt.Sprint(v.Id), v.Encryption, v.Routing, fmt.Sprint(v.Mtu)})
	}
	for _, c := range plan.Changes {
		v := plan.Vpns[c.Name]
		if c.Kind != "vpn" || v == nil {
			continue
		}
		for _, l := range v.Links {
			links = append(links, []string{c.Name, strings.Join(l.Between, "–"), rate(l.Bandwidth), limit(l.Limit), fmt.Sprint(l.Cost), pathsOf(l, parallel) + impairment(l)})
			warnings = append(warnings, reordering(c.Name, v, l)...)
		}
		for _, name := range slices.Sorted(maps.Keys(v.Sites)) {
			sites = append(sites, siteRow(c.Name, name, v.Sites[name]))
		}
		if v.Internet != nil {
			sites = append(sites, siteRow(c.Name, "(internet)", v.Internet))
		}
	}
	for _, l := range plan.Links {
		load = append(load, []string{
			l.Name, rate(l.Bandwidth), rate(l.Reservable), rate(l.Reservable - l.Reserved),
			share(l.ReservedBefore, l.ReservableBefore), share(l.Reserved, l.Reservable),
		})
	}
	p.table("VPN|ID|ENCRYPTION|ROUTING|MTU", vpns)
	p.table("VPN|VIRTUAL LINK|BANDWIDTH|LIMIT|COST|PATH", links)
	p.table("VPN|SITE|NODE|PORT|ADDRESSES", sites)
	p.table("LINK|BANDWIDTH|RESERVABLE|FREE|LOAD BEFORE|LOAD AFTER", load)
	p.lines(warnings...)
	return p.print(w)
}

// reordering warns of a split virtual link on which even the largest packets would pass
// those on its slowest path by more than a tunnel accepts.
func reordering(name string, v *api.PlannedVPN, l *api.PlannedVirtualLink) []string {
	const window = 4096 - 1024 // ESP's, less what queues take
	if l.Paths == nil || v.Encryption == string(vpn.Unencrypted) {
		return nil
	}
	byDelay := func(a, b *api.Strand) int { return cmp.Compare(a.DelayMs, b.DelayMs) }
	skew := slices.MaxFunc(l.Paths, byDelay).DelayMs - slices.MinFunc(l.Paths, byDelay).DelayMs
	packet := 8 * float64(int(v.Mtu)+vpn.Encryption(v.Encryption).Overhead())
	if l.Bandwidth*skew/1000 <= window*packet {
		return nil
	}
	return []string{fmt.Sprintf("Warning: the paths of %s's virtual link %s differ by %s, so a tunnel that sends over %s on it may drop packets as replays; set max_delay, or use parallel virtual links.",
		name, strings.Join(l.Between, "–"), roundTrip(skew), rate(window*packet*1000/skew))}
}

// pathsOf names a link only where it has a parallel one.
func pathsOf(l *api.PlannedVirtualLink, parallel map[string]bool) string {
	spell := func(routers, links []string) string {
		path := strings.Join(routers, " > ")
		if over := slices.DeleteFunc(slices.Clone(links), func(link string) bool { return !parallel[link] }); len(over) > 0 {
			path += " over " + strings.Join(over, ", ")
		}
		return path
	}
	var parts []string
	for _, s := range l.Paths {
		parts = append(parts, fmt.Sprintf("%s (%s)", spell(s.Path, s.Over), rate(s.Bandwidth)))
	}
	switch {
	case parts != nil:
		return strings.Join(parts, " + ")
	case len(l.Backup) > 0:
		return spell(l.Path, l.Over) + ", or else " + strings.Join(l.Backup, " > ")
	}
	return spell(l.Path, l.Over)
}

// impairment follows the path that it is added to.
func impairment(l *api.PlannedVirtualLink) (text string) {
	if l.DelayMs > 0 {
		text = fmt.Sprintf(", plus %vms", l.DelayMs)
	}
	if l.JitterMs > 0 {
		text += fmt.Sprintf(" ± %vms", l.JitterMs)
	}
	if l.Loss > 0 {
		text += fmt.Sprint(", losing ", vpn.Loss(l.Loss))
	}
	return text
}

func siteRow(vpn, name string, s *api.PlannedSite) []string {
	port, addresses := s.Port, strings.Join(s.Addresses, ", ")
	if s.Vlan != 0 {
		port += fmt.Sprint(" vlan ", s.Vlan)
	}
	if s.Members != nil {
		addresses += " for " + strings.Join(s.Members, ", ")
	}
	if s.Destinations != nil {
		addresses += " to " + strings.Join(s.Destinations, ", ")
	}
	return []string{vpn, name, s.At, port, addresses}
}

// Applied prints what an apply changed.
func Applied(w io.Writer, applied *api.ApplyResponse) error {
	var p page
	switch {
	case applied.Unchanged:
		p.lines(fmt.Sprintf("No changes. Revision %d runs.", applied.Revision))
	case len(applied.Changes) == 0:
		p.lines(fmt.Sprintf("No changes but to the file's text, which is stored as revision %d.", applied.Revision))
	default:
		p.lines(append(changeLines(applied.Changes), fmt.Sprintf("Applied as revision %d.", applied.Revision))...)
	}
	p.behind(applied.Behind)
	p.trial(applied.Revision, applied.ConfirmBy)
	return p.print(w)
}

// Confirmed prints which revision is kept.
func Confirmed(w io.Writer, confirmed *api.ConfirmResponse) error {
	var p page
	p.lines(fmt.Sprintf("Revision %d is confirmed.", confirmed.Revision))
	p.behind(confirmed.Behind)
	return p.print(w)
}

func (p *page) behind(routers []string) {
	if len(routers) > 0 {
		p.lines("These routers catch up when they are back: " + strings.Join(routers, ", "))
	}
}

func (p *page) trial(revision uint32, confirmBy string) {
	if confirmBy != "" {
		p.lines(fmt.Sprintf("Revision %d is rolled back at %s, unless you run `vns confirm`.", revision, confirmBy))
	}
}

func changeLines(changes []*api.Change) (lines []string) {
	signs := map[string]string{"add": "+", "change": "~", "remove": "-"}
	for _, c := range changes {
		lines = append(lines, fmt.Sprintf("%s %s %s %s", signs[c.Action], c.Action, c.Kind, c.Name))
		for _, detail := range c.Details {
			lines = append(lines, "    "+detail)
		}
	}
	return lines
}

func interruptions(changes []*api.Change) []string {
	lines := []string{"This interrupts:"}
	for _, c := range changes {
		for _, what := range c.Interrupts {
			lines = append(lines, fmt.Sprintf("! %s %s: %s", c.Kind, c.Name, what))
		}
	}
	if len(lines) == 1 {
		return []string{"No traffic is interrupted."}
	}
	return lines
}

func share(reserved, reservable float64) string {
	if reservable == 0 {
		return "-"
	}
	return fmt.Sprintf("%s (%s)", rate(reserved), percent(reserved, reservable))
}

func limit(bits float64) string {
	if bits == 0 {
		return "-"
	}
	return rate(bits)
}

// parallelLinks returns those that their routers' names don't tell apart.
func parallelLinks(links []*api.PlannedLink) map[string]bool {
	parallel, seen := make(map[string]bool), make(map[string]string)
	for _, l := range links {
		routers := strings.Join(slices.Sorted(slices.Values(l.Between)), " ")
		if other, ok := seen[routers]; ok {
			parallel[l.Name], parallel[other] = true, true
		}
		seen[routers] = l.Name
	}
	return parallel
}
