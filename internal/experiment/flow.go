package experiment

import (
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

const (
	leastSize   = 16 // a run numbers its packets
	headersSize = 48 // of IPv6 and UDP
	leastWindow = 4000
	maxWindow   = 64 << 20
)

var flowKeys = source.Keys{Of: "traffic", Known: []string{"ping", "tcp", "udp", "vpn", "from", "until", "interval", "size", "rate", "window", "port", "dscp", "ipv6"}}

func (r *reader) readTraffic(traffic source.Value) {
	for key, item := range traffic.Entries() {
		name, _ := key.Text("web")
		if err := vpn.CheckName(name); err != nil {
			key.Errorf("%v", err)
			continue
		}
		f := item.Fields(&flowKeys)
		flow := Flow{Name: name, Protocol: Protocol(oneOf(item, f, "traffic", "ping", "tcp", "udp"))}
		r.readFlow(&flow, f)
		r.flows[name] = nil
		for _, flow.VPN = range r.vpnsOf(f) {
			if !r.place(&flow, f) {
				continue
			}
			r.flows[name], r.Flows = append(r.flows[name], len(r.Flows)), append(r.Flows, flow)
			if r.samples += int((flow.Until - flow.From) / r.Span(flow)); len(r.Flows) > maxFlows {
				key.Errorf(`this makes more than %d flows, the most that an experiment can have; name fewer "vpns"`, maxFlows)
				return
			} else if r.samples > maxSamples {
				key.Errorf(`this makes more than %d samples, the most that an experiment can have; raise "step" or "interval"`, maxSamples)
				return
			}
		}
	}
}

// Span returns the time from one of a flow's samples to the next.
func (e *Experiment) Span(f Flow) time.Duration {
	switch {
	case f.Protocol == Ping:
		return f.Interval
	case f.Protocol == UDP && f.Rate > 0:
		// A sample without a datagram would say nothing.
		gap := time.Duration(f.Size) * 8 * time.Second / time.Duration(f.Rate)
		return max(e.Step, (gap + e.Step - 1).Truncate(e.Step))
	}
	return e.Step
}

func (r *reader) readFlow(flow *Flow, f source.Fields) {
	flow.From, flow.Until = readWindow(f, 0, r.Duration)
	flow.DSCP, flow.Port = uint8(f.Get("dscp").Int(0, 63, 0)), uint16(f.Get("port").Int(1, 65535, 0))
	switch flow.Protocol {
	case Ping:
		refuse(f, "ping", "rate", "window", "port")
		flow.Interval, flow.Size = readTime(f.Get("interval"), leastStep, time.Minute, 100*time.Millisecond), f.Get("size").Int(leastSize, 9000, 56)
	case TCP:
		refuse(f, "tcp", "interval", "size")
		flow.Rate, flow.Window = readRate(f.Get("rate")), readBytes(f.Get("window"))
	case UDP:
		refuse(f, "udp", "interval", "window")
		flow.Rate, flow.Size = readRate(f.Need("rate", "1Mbit")), f.Get("size").Int(leastSize, 9000, 1000)
	}
}

// place finds a flow's sites in its VPN.
func (r *reader) place(flow *Flow, f source.Fields) bool {
	v, at := VPNOf(r.Start.Network, flow.VPN), f.Get(string(flow.Protocol))
	if len(v.Sites) == 0 && at.Given() {
		at.Errorf(`vpn %q has no sites; give it some, or list the VPNs that take part under "vpns"`, v.Name)
		return false
	}
	ends, ok := readEnds(at, "site of vpn "+v.Name, names(v.Sites, func(s vpn.Site) string { return s.Name }))
	if !ok {
		return false
	}
	for i, name := range ends {
		flow.Sites[i] = v.Sites[slices.IndexFunc(v.Sites, func(s vpn.Site) bool { return s.Name == name })]
	}
	bothHave := func(ipv6 bool) bool {
		is := func(p netip.Prefix) bool { return p.Addr().Is6() == ipv6 }
		return slices.ContainsFunc(flow.Sites[0].Addresses, is) && slices.ContainsFunc(flow.Sites[1].Addresses, is)
	}
	if flow.IPv6 = !bothHave(false); f.Get("ipv6").Given() {
		flow.IPv6 = f.Get("ipv6").Bool()
	}
	if !bothHave(flow.IPv6) {
		at.Errorf("sites %q and %q of vpn %q don't both have an address of this IP version; give them one", ends[0], ends[1], v.Name)
	}
	if most := layout.CustomerMTU(&v) - headersSize; flow.Size > most && f.Get("size").Given() {
		f.Get("size").Errorf("%d bytes don't fit in one packet of vpn %q; the most is %d", flow.Size, v.Name, most)
	} else {
		flow.Size = min(flow.Size, most)
	}
	if flow.Port != 0 && r.Live != "" {
		f.Get("port").Errorf(`in a live network a node picks the port itself; remove "port", and match classes by "dscp"`)
	}
	for _, other := range r.Flows {
		if flow.Port != 0 && other.Port == flow.Port && other.VPN == v.Name && other.Protocol == flow.Protocol && other.Sites[1].Name == ends[1] {
			f.Get("port").Errorf("traffic %q goes to this port of site %q already; pick another", other.Name, ends[1])
		}
	}
	return true
}

func readRate(v source.Value) vpn.Rate {
	var s vpn.Share
	if text, ok := v.Text("1Mbit"); !ok {
		return 0
	} else if err := s.UnmarshalText([]byte(text)); err != nil {
		v.Errorf("%s %v", v.Label(), err)
	} else if s.Part != 0 {
		v.Errorf("%s can't be a percentage; write a rate, such as 1Mbit", v.Label())
	}
	return s.Rate
}

func readBytes(v source.Value) int {
	text, ok := v.Text("16kB")
	if !ok {
		return 0
	}
	unit := strings.TrimLeft(text, "0123456789.")
	n, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	n *= map[string]float64{"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "kib": 1 << 10, "mib": 1 << 20}[strings.ToLower(strings.TrimSpace(unit))]
	if err != nil || n < leastWindow || n > maxWindow {
		v.Errorf("%s can't be %s; write a number of bytes from 4kB to 64MiB, such as 16kB", v.Label(), v)
		return 0
	}
	return int(n)
}
