package report

import (
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/whatif"
)

// OutcomesJSON prints them all, the harmless too.
func OutcomesJSON(w io.Writer, all []whatif.Outcome) error {
	return printJSON(w, map[string]any{"failures": all})
}

// A brevity says how many things are spelled out, before the rest are only counted.
type brevity struct{ lines, vpns, names int }

// Outcomes prints what failures do, in their order. Unless full, that takes a page or two.
func Outcomes(w io.Writer, all []whatif.Outcome, full bool) error {
	b := brevity{lines: 80, vpns: 4, names: 3}
	if full {
		b = brevity{math.MaxInt, math.MaxInt, math.MaxInt}
	} else if len(all) == 1 {
		b.vpns, b.names = 20, 6
	}
	var p page
	var harmless []string
	shown, hidden, hiddenCuts, cuts, breaks := 0, 0, 0, 0, 0
	for _, o := range all {
		cut := min(o.Harm()[whatif.SitesCutOff], 1)
		if cut == 0 && o.Harm().Breaks() {
			breaks++
		}
		switch cuts += cut; {
		case o.Harmless():
			harmless = append(harmless, failure(o.Failure))
		case shown < b.lines:
			lines := b.outcome(o)
			shown += len(lines) + 1
			p.lines(lines...)
		default:
			hidden, hiddenCuts = hidden+1, hiddenCuts+cut
		}
	}
	var last []string
	if hidden > 0 {
		last = append(last, fmt.Sprintf("Not shown: %s, of which %d cut off sites. Ask with --all, --vpn or --fail.", count(hidden, "lesser failure"), hiddenCuts))
	}
	if harmless != nil {
		last = append(last, "Harmless: "+brevity{names: max(b.names, 6)}.list(harmless)+".")
	}
	if len(all) > 1 {
		sum := fmt.Sprintf("Sites are cut off by %d of %s", cuts, count(len(all), "single failure"))
		if breaks > 0 {
			sum += fmt.Sprintf(", and guarantees are broken by %d more", breaks)
		}
		last = append(last, sum+".")
	}
	p.lines(last...)
	return p.print(w)
}

func failure(f whatif.Failure) string {
	var parts []string
	for _, name := range f.Routers {
		parts = append(parts, "router "+name)
	}
	for _, name := range f.Links {
		parts = append(parts, "link "+name)
	}
	return strings.Join(parts, " + ")
}

var harms = [len(whatif.Harm{})]struct{ noun, what string }{
	whatif.SitesCutOff:        {"site", "cut off"},
	whatif.ImportsLost:        {"imported site", "lost"},
	whatif.PairsTooFar:        {"pair", "too far apart"},
	whatif.PairsNarrowed:      {"pair", "with less bandwidth"},
	whatif.LinksDown:          {"virtual link", "down"},
	whatif.LinksPartial:       {"virtual link", "partly down"},
	whatif.Orphans:            {"router", "without the controller"},
	whatif.AttachmentsLost:    {"attachment", "lost"},
	whatif.LinksBypassed:      {"virtual link", "bypassed"},
	whatif.LinksOnBackup:      {"virtual link", "on backup"},
	whatif.LinksWithoutBackup: {"virtual link", "without backup"},
}

func (b brevity) outcome(o whatif.Outcome) []string {
	var sums []string
	for kind, n := range o.Harm() {
		if n > 0 && len(sums) < b.names {
			sums = append(sums, count(n, harms[kind].noun)+" "+harms[kind].what)
		}
	}
	lines := []string{failure(o.Failure) + ": " + strings.Join(sums, ", ")}
	shown, width := o.VPNs[:min(len(o.VPNs), b.vpns)], 0
	for _, impact := range shown {
		width = max(width, columns(impact.VPN))
	}
	for _, impact := range shown {
		// Short clauses share a line.
		line := "  " + impact.VPN + strings.Repeat(" ", width-columns(impact.VPN)+2)
		for i, clause := range b.impact(impact) {
			if i > 0 && columns(line+clause) > 110 {
				lines, line = append(lines, line), strings.Repeat(" ", width+4)
			} else if i > 0 {
				line += "; "
			}
			line += clause
		}
		lines = append(lines, line)
	}
	if more := len(o.VPNs) - len(shown); more > 0 {
		lines = append(lines, "  and "+count(more, "more VPN"))
	}
	if len(o.LoseController) > 0 {
		lines = append(lines, "  "+b.say(o.LoseController, "loses", "lose")+" the controller")
	}
	return lines
}

func (b brevity) impact(i *whatif.Impact) (clauses []string) {
	if len(i.CutOff) > 0 {
		clauses = append(clauses, b.say(i.CutOff, "is", "are")+" cut off")
	}
	if together := slices.DeleteFunc(slices.Clone(i.Islands), func(sites []string) bool { return len(sites) < 2 }); len(together) <= b.names {
		for _, sites := range together {
			clauses = append(clauses, b.list(sites)+" still reach each other")
		}
	}
	var standIns []string
	for _, s := range i.StandIns {
		standIns = append(standIns, s.Site+" stands in for "+s.For)
	}
	if standIns != nil {
		clauses = append(clauses, b.list(standIns))
	}
	if len(i.LostImports) > 0 {
		clauses = append(clauses, "imported "+b.say(i.LostImports, "is", "are")+" out of reach")
	}
	clauses = append(clauses, b.pairs(i.TooFar, "too far apart", func(p whatif.Pair) string {
		return fmt.Sprintf("would cost %d, which is beyond the routing's metric", p.Cost)
	})...)
	clauses = append(clauses, b.pairs(i.Narrowed, "with less", func(p whatif.Pair) string {
		return fmt.Sprintf("gets %s of %s", rate(float64(p.Left)), rate(float64(p.Bandwidth)))
	})...)

	links := make(map[whatif.State][]string)
	for _, l := range i.Links {
		name := strings.Join(l.Between[:], "–")
		if l.State == whatif.Partial {
			name += fmt.Sprintf(" (%s of %s left)", rate(float64(l.Left)), rate(float64(l.Bandwidth)))
		}
		links[l.State] = append(links[l.State], name)
	}
	for _, s := range []struct {
		state        whatif.State
		one, several string
	}{
		{whatif.Down, "is down", "are down"},
		{whatif.Partial, "is partly down", "are partly down"},
		{whatif.Bypassed, "is down, but the sites keep their bandwidth", "are down, but the sites keep their bandwidth"},
		{whatif.OnBackup, "runs on its backup", "run on their backups"},
		{whatif.NoBackup, "loses its backup", "lose their backups"},
	} {
		if names := links[s.state]; names != nil {
			clauses = append(clauses, b.say(names, s.one, s.several))
		}
	}
	return clauses
}

func (b brevity) pairs(all whatif.Pairs, rest string, what func(whatif.Pair) string) (clauses []string) {
	for _, p := range all.Worst[:min(len(all.Worst), b.names-1)] {
		clauses = append(clauses, p.Between[0]+" to "+p.Between[1]+" "+what(p))
	}
	if more := all.Count - len(clauses); more > 0 {
		clauses = append(clauses, count(more, "more pair")+" "+rest)
	}
	return clauses
}

// say makes names the subject of a verb.
func (b brevity) say(names []string, one, several string) string {
	if len(names) == 1 {
		return names[0] + " " + one
	}
	return b.list(names) + " " + several
}

// list writes "a, b and c", or "a, b, c and 9 more".
func (b brevity) list(names []string) string {
	switch last := len(names) - 1; {
	case last == 0:
		return names[0]
	case last > b.names:
		return fmt.Sprintf("%s and %d more", strings.Join(names[:b.names], ", "), len(names)-b.names)
	default:
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
}
