package simulate

import (
	"cmp"
	"math"
	"net/netip"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/experiment"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	udpHeader, tcpHeader   = 8, 32 // with timestamps
	ipv4Header, ipv6Header = 20, 40
)

// A load is TCP or UDP, as a rate and not as packets.
type load struct {
	experiment.Flow
	series      *experiment.Series
	there, back *tracker
	running     bool

	rate    float64 // bits of payload a second that arrive; infinite if nothing bounds it
	since   time.Duration
	arrived float64 // bits, in this step
	// What rounding to whole datagrams has left over.
	unsent, unlost float64
}

// size returns a packet's payload, and what it takes on the wire.
func (l *load) size() (payload, wire float64) {
	v, headers := l.there.nodes[0].vpn.VPN, ipv4Header+udpHeader
	if l.IPv6 {
		headers += ipv6Header - ipv4Header
	}
	size := l.Size
	if l.Protocol == experiment.TCP {
		headers += tcpHeader - udpHeader
		size = layout.CustomerMTU(v) - headers
	}
	return float64(size), float64(size + headers + v.Encryption.Overhead())
}

// class returns the path of the load's, which is empty for the default.
func (l *load) class(v *vpn.VPN) string {
	const tcp, udp, ephemeral = 6, 17, 49152
	like, ports := netip.IPv4Unspecified(), func(p uint16) []vpn.PortRange { return []vpn.PortRange{{First: p, Last: p}} }
	if l.IPv6 {
		like = netip.IPv6Unspecified()
	}
	host := func(s vpn.Site) []netip.Prefix {
		return []netip.Prefix{netip.PrefixFrom(class.AddressAt(s, like).Next(), like.BitLen())}
	}
	packet := vpn.Match{
		Protocols: []uint8{udp}, DSCPs: []uint8{l.DSCP}, Sources: host(l.Sites[0]), Destinations: host(l.Sites[1]),
		SourcePorts: ports(ephemeral), DestinationPorts: ports(cmp.Or(l.Port, ephemeral)),
	}
	if l.Protocol == experiment.TCP {
		packet.Protocols[0] = tcp
	}
	return classify(class.TunnelRules(v, nil, netip.Addr{}), packet)
}

func classify(rules []class.Rule, packet vpn.Match) string {
	for _, r := range rules {
		if r.Match != nil && !r.Match.Covers(packet) {
			continue
		}
		if inner := classify(r.Rules, packet); inner != "" || r.Match != nil {
			return cmp.Or(inner, r.Path)
		}
	}
	return ""
}

// demand is what a load would send with room for it, in bits of payload a second.
func (l *load) demand(payload float64) float64 {
	rate := cmp.Or(float64(l.Rate), math.Inf(1))
	if l.Protocol != experiment.TCP {
		return rate
	}
	roundTrip := (l.there.delay + l.back.delay).Seconds()
	if l.Window > 0 {
		rate = min(rate, 8*float64(l.Window)/roundTrip)
	}
	// By Mathis et al., "The Macroscopic Behavior of the TCP Congestion Avoidance Algorithm".
	return min(rate, 8*payload/roundTrip*math.Sqrt(1.5/(1-l.there.passed)))
}

func (l *load) catchUp(now time.Duration) {
	if now > l.since {
		l.arrived, l.since = l.arrived+l.rate*(now-l.since).Seconds(), now
	}
}

// sample ends the step that began at from.
func (l *load) sample(from, now time.Duration) {
	l.catchUp(now)
	s, bytes := experiment.Sample{At: from.Seconds(), Span: (now - from).Seconds()}, l.arrived/8
	if l.arrived = 0; math.IsInf(bytes, 1) {
		return // only the router's speed bounds it, which is not known
	}
	if s.Bytes = int64(math.Round(bytes)); l.Protocol == experiment.UDP {
		sent := float64(l.Rate) / 8 * s.Span / float64(l.Size)
		l.unsent += sent
		s.Sent = int(math.Round(l.unsent))
		l.unlost += float64(s.Sent) * (1 - bytes/float64(l.Size)/sent)
		lost := min(max(int(math.Round(l.unlost)), 0), s.Sent)
		l.unsent, l.unlost = l.unsent-float64(s.Sent), l.unlost-float64(lost)
		s.Received, s.Bytes = s.Sent-lost, int64((s.Sent-lost)*l.Size)
	}
	l.series.Samples = append(l.series.Samples, s)
}
