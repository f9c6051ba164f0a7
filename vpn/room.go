package vpn

import (
	"fmt"
	"slices"
	"strings"
	"sync"
)

// Room is how large the one virtual link of one more VPN can be.
type Room struct {
	Between   [2]string `json:"between"` // routers
	Single    Fit       `json:"single"`
	Protected Fit       `json:"protected"` // nothing within one router
	Split     Fit       `json:"split"`     // the same
	Full      []string  `json:"full"`      // those of the routers whose max_nodes leaves the VPN no room
}

// A Fit is the largest virtual link of some kind.
type Fit struct {
	Bandwidth  Rate     `json:"bandwidth"`  // that is admitted and, unless the search was quick, one bit more is not; or 0
	Proved     bool     `json:"proved"`     // that no more can fit, however the others lie
	Free       Rate     `json:"free"`       // what there is room for if nothing else moves
	Paths      []Strand `json:"paths"`      // all that it is given
	Bottleneck []string `json:"bottleneck"` // the links that keep it from being larger
}

// FindRoom asks admission how much more a file has room for between two routers, or within
// one. The new VPN comes last, and others move for it as they would. If quick, it tries no more
// than is free. It compiles the file many times, and may call opts.Bundle from several goroutines.
func FindRoom(name string, source []byte, opts Options, a, b string, quick bool) (*Room, error) {
	t := trial{between: [2]string{a, b}, quick: quick}
	t.read = func() *compiler {
		c := newCompiler(name, opts)
		c.read(c.file.Parse(source, MaxFileSize))
		return c
	}
	c := t.read()
	n, err := c.complete()
	if err != nil {
		return nil, err
	}
	for _, router := range t.between {
		if c.router[router] == nil {
			return nil, fmt.Errorf("%s has no router %q", name, router)
		}
	}
	vpns := indexBy(n.VPNs, func(v VPN) string { return v.Name })
	for i := 0; t.name == "" || c.router[t.name] != nil || vpns[t.name].ID != 0; i++ {
		t.name = fmt.Sprint("new", i)
	}
	t.network, t.full = n, c.tooFull(t.between)

	none := Fit{Paths: []Strand{}, Bottleneck: []string{}}
	r := &Room{t.between, none, none, none, t.full}
	if a == b {
		t.search(&r.Single, "", (*survey).within)
		return r, nil
	}
	var searches sync.WaitGroup
	searches.Go(func() { t.search(&r.Single, "", (*survey).single) })
	searches.Go(func() { t.search(&r.Protected, ", protect: true", (*survey).protected) })
	searches.Go(func() { t.search(&r.Split, ", split: true", (*survey).split) })
	searches.Wait()
	return r, nil
}

// tooFull returns the routers that can't have one more node each, whatever moves.
func (c *compiler) tooFull(routers [2]string) []string {
	count, full := make(map[string]int), []string{}
	for _, v := range c.vpns {
		for _, n := range v.nodes {
			if !n.floating && !n.designed {
				count[n.Router]++
			}
		}
	}
	for _, r := range routers {
		if count[r]++; count[r] > c.router[r].maxNodes {
			full = append(full, r)
		}
	}
	return slices.Compact(full)
}

// A trial adds a VPN to a file.
type trial struct {
	between [2]string
	name    string // of no VPN and no router
	read    func() *compiler
	network *Network // without it
	full    []string
	quick   bool
}

// admit returns the VPN's virtual link, and the other VPNs as they then lie.
func (t *trial) admit(rate Rate, keys string) (VirtualLink, []VPN, error) {
	c := t.read()
	c.readVPNs(c.file.Parse(fmt.Appendf(nil, `%s: {nodes: {%[1]s: {router: "%[3]s"}}, links: [{between: ["%[2]s", %[1]s], bandwidth: %[4]v%[5]s}]}`,
		t.name, t.between[0], t.between[1], rate, keys), MaxFileSize))
	n, err := c.complete()
	if err != nil {
		return VirtualLink{}, nil, err
	}
	i := slices.IndexFunc(n.VPNs, func(v VPN) bool { return v.Name == t.name })
	return n.VPNs[i].Links[0], slices.Concat(n.VPNs[:i], n.VPNs[i+1:]), nil
}

// search tries rates for one kind of virtual link, whose keys it is given.
func (t *trial) search(f *Fit, keys string, measure func(*survey) gap) {
	g := measure(t.network.survey(t.between, t.network.VPNs))
	f.Free, f.Bottleneck = g.rate, append(f.Bottleneck, g.bottleneck...)
	if len(t.full) > 0 {
		return
	}
	b := bracket{admitted: minRate - 1, bound: g.rate}
	if !t.quick {
		b.bound = measure(t.network.survey(t.between, nil)).bound
	}
	for rate := b.next(g.rate); rate != 0; rate = b.next(g.rate) {
		l, others, err := t.admit(rate, keys)
		if err != nil {
			b.refuse(rate, strings.Contains(err.Error(), proved))
			continue
		}
		b.admitted, g = rate, measure(t.network.survey(t.between, others))
		f.Bandwidth, f.Paths, f.Bottleneck = rate, nil, append([]string{}, g.bottleneck...)
		for _, p := range l.Paths() {
			segments := make([]Segment, len(p.Segments))
			for i, s := range p.Segments {
				segments[i].Link = s.Link // without the numbers of a VPN that there is not
			}
			f.Paths = append(f.Paths, Strand{p.Bandwidth, p.Path, segments})
		}
	}
	f.Proved = !t.quick && b.admitted >= b.bound
}

// A bracket closes in on a rate that is admitted while the next is not.
type bracket struct {
	admitted, bound Rate // nothing above bound can fit
	refused         []Rate
	nudged          bool
}

const rungs = 6

func (b *bracket) refuse(rate Rate, proved bool) {
	if b.refused = append(b.refused, rate); proved {
		b.bound = rate - 1
	}
}

// next returns the rate to try, or 0. Bisection alone would compile the file 30 times. But the
// answer is all that some arrangement of the others leaves free, so it tries that, and one bit more.
func (b *bracket) next(free Rate) Rate {
	above := b.bound + 1
	for _, rate := range b.refused {
		if rate > b.admitted {
			above = min(above, rate)
		}
	}
	switch {
	case b.admitted >= b.bound:
		return 0
	case b.admitted < free && free < above:
		return free
	case b.admitted+1 < above:
		if b.nudged = !b.nudged; b.nudged {
			return b.admitted + 1
		}
		return (b.admitted + above) / 2
	}
	// The embedder has proved nothing, and may yet find a fit for more.
	for rung := range rungs {
		step := (b.bound - b.admitted) >> rung
		near := func(rate Rate) bool { return rate > b.admitted+step/2 && rate <= b.admitted+step+1 }
		if step > b.admitted/100 && !slices.ContainsFunc(b.refused, near) {
			return b.admitted + step
		}
	}
	return 0
}
