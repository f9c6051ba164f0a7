package vpn

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/source"
)

const (
	defaultLocalAS = 64512 // the first for private use (RFC 6996)
	transitionAS   = 23456 // RFC 6793 §9

	leastHold, defaultHold, mostHold = 3 * time.Second, 90 * time.Second, time.Hour // RFC 4271 §4.2 and §10

	defaultMaxPrefixes, mostPrefixes = 100, 10_000
	defaultUpdates, mostUpdates      = 10, 6000 // a minute
)

var (
	siteBGPKeys    = source.Keys{Of: "a site's bgp", Known: []string{"neighbour", "as", "local_as", "hold", "accept", "max_prefixes", "backup_for"}}
	outsideBGPKeys = source.Keys{Of: "the internet's bgp", Known: []string{"as", "local_as", "hold", "block", "rate"}}
)

// readAS takes the forms 65546, AS65546 and 1.10 (RFC 5396). It returns 0 for any other.
func readAS(v source.Value) uint32 {
	text, ok := v.Text("65001")
	if !ok {
		return 0
	}
	text = strings.TrimSpace(strings.TrimPrefix(strings.ToLower(text), "as"))
	n, err := strconv.ParseUint(text, 10, 32)
	if before, after, dotted := strings.Cut(text, "."); dotted {
		high, herr := strconv.ParseUint(before, 10, 16)
		low, lerr := strconv.ParseUint(after, 10, 16)
		n, err = high<<16|low, cmp.Or(herr, lerr)
	}
	if err != nil || slices.Contains([]uint64{0, transitionAS, 1<<16 - 1, 1<<32 - 1}, n) { // RFC 7300, RFC 7607
		v.Errorf("%s can't be %s; write an AS number that is not reserved, such as 65001 or 4200000001", v.Label(), v)
		return 0
	}
	return uint32(n)
}

func readPeering(f source.Fields, localAS source.Value) Peering {
	p := Peering{AS: readAS(f.Need("as", "65001")), LocalAS: defaultLocalAS, Hold: defaultHold}
	if localAS.Given() {
		p.LocalAS = readAS(localAS)
	}
	if d, ok := readDuration(f.Get("hold"), leastHold, mostHold, "90s"); ok {
		p.Hold = d.Truncate(time.Second)
	}
	if p.AS != 0 && p.AS == p.LocalAS {
		f.Get("as").With(localAS).Errorf(`AS %d is the node's own, and it speaks only external BGP; give it another "local_as"`, p.AS)
	}
	return p
}

func (c *compiler) readSiteBGP(s *siteDecl, v source.Value) {
	if !v.Given() {
		return
	}
	f := v.Fields(&siteBGPKeys)
	b := &SiteBGP{Peering: readPeering(f, f.Get("local_as"))}
	b.Neighbours = readOneOfEach(f.Need("neighbour", "10.1.1.2"), "10.1.1.2", func(item source.Value) (_, _ netip.Addr) {
		a := readAddress(item)
		s.checkNeighbour(a, item, "neighbour")
		return a, a
	})
	b.Accept = c.readPrefixes(f.Need("accept", "[10.8.0.0/16]"), func(at source.Value, p netip.Prefix) {
		if b.Neighbours != nil && !slices.ContainsFunc(b.Neighbours, everything(p.Addr()).Contains) {
			at.Errorf(`no session could carry %v; add the %s address of the customer's router to "neighbour"`, p, family(p.Addr()))
		}
	})
	b.MaxPrefixes = readInt(f.Get("max_prefixes"), 1, mostPrefixes, defaultMaxPrefixes)
	s.BGP, s.at.backupFor = b, f.Get("backup_for")
	if b.BackupFor = readReference(s.at.backupFor); s.at.members.Given() {
		v.With(s.at.members).Errorf(`"members" says what site %q has, so "bgp" could add nothing; remove one of them, or use a "vlan"`, s.Name)
	}
}

func (v *vpnDecl) checkBackups() {
	var sites map[string]*siteDecl
	for _, s := range v.sites {
		if s.BGP == nil || s.BGP.BackupFor == "" {
			continue
		}
		if sites == nil {
			sites = indexBy(v.sites, func(s *siteDecl) string { return s.Name })
		}
		switch first, at := sites[s.BGP.BackupFor], s.at.backupFor; {
		case first == nil:
			at.Unknown("site", maps.Keys(sites))
		case first == s:
			at.Errorf("site %q can't be its own backup; name the site that is the same router's first attachment", s.Name)
		case first.BGP == nil:
			at.Errorf(`site %q has no "bgp", so there is nothing to take over from it; give it that too`, first.Name)
		case first.BGP.BackupFor != "":
			at.Errorf("site %q is a backup itself; name the first attachment, which has no \"backup_for\"", first.Name)
		}
	}
}

func (c *compiler) readOutsideBGP(e *exitDecl) {
	if !e.at.bgp.Given() {
		return
	}
	f := e.at.bgp.Fields(&outsideBGPKeys)
	e.BGP = &OutsideBGP{Peering: readPeering(f, f.Need("local_as", "64500")), Rate: readInt(f.Get("rate"), 1, mostUpdates, defaultUpdates)}
	e.at.block = f.Need("block", "[198.51.100.0/24]")
	e.BGP.Block = c.readPrefixes(e.at.block, nil)
}
