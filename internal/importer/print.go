package importer

import (
	"bytes"
	"cmp"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/vns-router/vns/vpn"
)

// The rates of links whose file states none.
const (
	LinkRate        vpn.Rate = 1_000_000_000
	VirtualLinkRate vpn.Rate = 10_000_000
)

// What a network file takes.
const (
	ControlRate vpn.Rate = 200_000 // a link needs more
	slowLink    vpn.Rate = 256_000
	minRate     vpn.Rate = 8_000
	maxRate     vpn.Rate = 34_000_000_000

	maxRouters     = 4096
	maxDelay       = 10 * time.Second
	minMTU, maxMTU = 700, 9216
	maxCost        = 65535
)

// A printer writes YAML in the style of the manual, with a line for each thing.
type printer struct {
	bytes.Buffer
	report
	*Graph
}

// Network returns a whole network file, and warnings. A rate other than 0 is every link's.
func (g *Graph) Network(rate vpn.Rate) (text []byte, warnings []string, err error) {
	p := &printer{Graph: g, report: report{file: g.file}}
	if len(g.Nodes) > maxRouters {
		return nil, nil, p.tooMany(g.Nodes[maxRouters].at, maxRouters, "routers")
	}
	p.WriteString("version: 1\n\nrouters:\n")
	for _, n := range g.Nodes {
		var fields []string
		if n.Location != nil {
			fields = append(fields, fmt.Sprintf("location: [%s, %s]", decimal(n.Location[0]), decimal(n.Location[1])))
		}
		if n.Label != "" && n.Label != n.Name {
			fields = append(fields, "description: "+strconv.Quote(n.Label))
		}
		fmt.Fprintf(p, "  %s: {%s}\n", scalar(n.Name), strings.Join(fields, ", "))
	}
	if len(g.Links) > 0 {
		p.WriteString("\nlinks:\n")
	}
	names := g.linkNames()
	for i, l := range g.Links {
		fmt.Fprintf(p, "  - {between: %s, bandwidth: %v", p.between(l, l.Ports), p.rate(l, cmp.Or(rate, l.Rate, LinkRate), ControlRate+1, slowLink))
		if d := g.delay(l); d != nil {
			p.duration(l, "delay", *d)
		}
		if l.MTU != 0 {
			fmt.Fprint(p, ", mtu: ", within(p, l, "mtu", l.MTU, minMTU, maxMTU))
		}
		if names[i] != "" {
			p.WriteString(", name: " + scalar(names[i]))
		}
		p.WriteString("}\n")
	}
	p.warnOfRates(rate, LinkRate)
	p.warnOfLinks("got no delay, for want of one in the file or of a location at both ends", func(l Link) bool { return g.delay(l) == nil })
	p.warnOfLinks("lost their loss or cost, which only --as vpn keeps", func(l Link) bool { return l.Loss != 0 || l.Cost > 1 })
	return p.Bytes(), p.lines(), nil
}

// VPN returns a "vpns" section, and warnings. A rate other than 0 is every virtual link's.
func (g *Graph) VPN(rate vpn.Rate) (text []byte, warnings []string) {
	p := &printer{Graph: g, report: report{file: g.file}}
	fmt.Fprintf(p, "vpns:\n  %s:\n    nodes:\n", scalar(g.Name))
	for _, n := range g.Nodes {
		fmt.Fprintf(p, "      %s: {}\n", scalar(n.Name))
	}
	if len(g.Links) > 0 {
		p.WriteString("    links:\n")
	}
	for _, l := range g.Links {
		fmt.Fprintf(p, "      - {between: %s, bandwidth: %v", p.between(l, [2]string{}), p.rate(l, cmp.Or(rate, l.Rate, VirtualLinkRate), minRate, minRate))
		if l.Delay != nil {
			p.duration(l, "delay", *l.Delay)
		}
		if l.Loss > 0 {
			fmt.Fprint(p, ", loss: ", l.Loss)
		}
		if l.Cost > 1 {
			fmt.Fprint(p, ", cost: ", within(p, l, "cost", l.Cost, 1, maxCost))
		}
		p.WriteString("}\n")
	}
	p.warnOfRates(rate, VirtualLinkRate)
	p.warnOfLinks("lost their ports or mtu, which only --as network keeps", func(l Link) bool { return l.MTU != 0 || l.Ports != [2]string{} })
	return p.Bytes(), p.lines()
}

func (p *printer) between(l Link, ports [2]string) string {
	var ends [2]string
	for i, n := range l.Ends {
		ends[i] = scalar(strings.TrimSuffix(p.Nodes[n].Name+":"+ports[i], ":"))
	}
	return "[" + ends[0] + ", " + ends[1] + "]"
}

// rate puts slow in place of one that is below the least.
func (p *printer) rate(l Link, rate, least, slow vpn.Rate) vpn.Rate {
	if rate < least {
		least = slow
	}
	return within(p, l, "bandwidth", rate, least, maxRate)
}

func (p *printer) duration(l Link, key string, d time.Duration) {
	if d = within(p, l, key, d, 0, maxDelay); d > 0 {
		fmt.Fprintf(p, ", %s: %sms", key, decimal(float64(d)/float64(time.Millisecond)))
	}
}

func within[T cmp.Ordered](p *printer, l Link, key string, value, least, most T) T {
	nearest := min(max(value, least), most)
	if nearest != value {
		p.warnf(l.at, "the "+key+" %v is out of VNS's range, so this link gets %v", value, nearest)
	}
	return nearest
}

func (p *printer) warnOfRates(given, fallback vpn.Rate) {
	p.warnOfLinks(fmt.Sprintf("got %v, for want of a clear rate in the file; --bandwidth sets every link's", fallback), func(l Link) bool { return given == 0 && l.Rate == 0 })
}

// warnOfLinks gives one warning, at the first link that it applies to.
func (p *printer) warnOfLinks(what string, applies func(Link) bool) {
	first, n := place{}, 0
	for _, l := range p.Links {
		if applies(l) {
			first, n = cmp.Or(first, l.at), n+1
		}
	}
	if n > 0 {
		p.warnf(first, "%d of %d links %s", n, len(p.Links), what)
	}
}

// linkNames tells parallel links apart. The others need no name.
func (g *Graph) linkNames() []string {
	pair := func(l Link) [2]int { return [2]int{min(l.Ends[0], l.Ends[1]), max(l.Ends[0], l.Ends[1])} }
	count, namer := make(map[[2]int]int), newNamer()
	for _, l := range g.Links {
		count[pair(l)]++
	}
	for _, n := range g.Nodes {
		namer.take(n.Name) // since "via" takes both
	}
	names := make([]string, len(g.Links))
	for i, l := range g.Links {
		if ends := pair(l); count[ends] > 1 {
			names[i] = namer.take(withSuffix(g.Nodes[ends[0]].Name+"-"+g.Nodes[ends[1]].Name, ""))
		}
	}
	return names
}

// delay is the file's own, or that of light in a fibre along the great circle, or nil.
func (g *Graph) delay(l Link) *time.Duration {
	const earthRadius, kmPerMillisecond, radians = 6371, 200, math.Pi / 180
	a, b := g.Nodes[l.Ends[0]].Location, g.Nodes[l.Ends[1]].Location
	if l.Delay != nil || a == nil || b == nil {
		return l.Delay
	}
	haversine := func(degrees float64) float64 { return (1 - math.Cos(degrees*radians)) / 2 }
	h := haversine(a[0]-b[0]) + math.Cos(a[0]*radians)*math.Cos(b[0]*radians)*haversine(a[1]-b[1])
	km := 2 * earthRadius * math.Asin(math.Sqrt(min(h, 1)))
	return new(time.Duration(km / kmPerMillisecond * float64(time.Millisecond)).Round(time.Microsecond))
}

func decimal(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }

var (
	plainScalar = regexp.MustCompile(`^\pL[^:]*$`)
	yamlWord    = regexp.MustCompile(`^(?i:y|n|yes|no|on|off|true|false|null)$`)
)

// scalar quotes a name that some reader of YAML would not take for text.
func scalar(name string) string {
	if plainScalar.MatchString(name) && !yamlWord.MatchString(name) {
		return name
	}
	return `"` + name + `"`
}
