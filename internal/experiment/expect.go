package experiment

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/vns-router/vns/internal/source"
	"github.com/vns-router/vns/vpn"
)

var (
	measures        = []Measure{RTT, Loss, Throughput, Outage, Reachable, Route}
	expectationKeys = source.Keys{Of: "an expectation", Known: []string{"traffic", "vpn", "from", "until", "rtt", "loss", "throughput", "outage", "reachable", "path"}}
	boundKeys       = source.Keys{Of: "a bound", Known: []string{"min", "max", "about", "within", "of"}}

	// measurable lists the protocols that give a measure, unless all do.
	measurable = map[Measure][]Protocol{RTT: {Ping}, Loss: {Ping, UDP}, Throughput: {TCP, UDP}}
)

func (m Measure) isMeasuredBy(p Protocol) bool {
	return measurable[m] == nil || slices.Contains(measurable[m], p)
}

func (r *reader) readExpectations(v source.Value) {
	items, _ := v.List()
	for item := range items {
		f := item.Fields(&expectationKeys)
		at := f.Need("traffic", "web")
		name, vpns := readName(at, "traffic", maps.Keys(r.flows)), r.vpnsOf(f)
		given := slices.DeleteFunc(slices.Clone(measures), func(m Measure) bool { return !f.Get(string(m)).Given() })
		if len(given) == 0 && item.IsMapping() {
			item.Errorf("this expects nothing; add rtt, loss, throughput, outage, reachable or path")
		}
		flows := slices.DeleteFunc(slices.Clone(r.flows[name]), func(i int) bool { return !slices.Contains(vpns, r.Flows[i].VPN) })
		if len(flows) == 0 && len(r.flows[name]) > 0 && len(vpns) > 0 {
			at.Errorf("traffic %s does not run in vpn %q; name a VPN that has it", at, vpns[0])
		}
		for _, m := range given {
			for _, i := range flows {
				e := Expectation{Line: item.Line(), Flow: i, Measure: m}
				e.From, e.Until = readWindow(f, r.Flows[i].From, r.Flows[i].Until)
				r.readExpectation(&e, f.Get(string(m)))
				r.Expectations = append(r.Expectations, e)
			}
		}
		if len(r.Expectations) > maxExpectations {
			item.Errorf("this makes more than %d expectations, the most that an experiment can have; split it", maxExpectations)
			return
		}
	}
}

func (r *reader) readExpectation(e *Expectation, v source.Value) {
	flow := r.Flows[e.Flow]
	if !e.Measure.isMeasuredBy(flow.Protocol) {
		v.Errorf("traffic %q is %s, which does not measure %s; expect that of %s traffic", flow.Name, flow.Protocol, e.Measure, measurable[e.Measure][0])
	}
	switch e.Measure {
	case Reachable:
		e.Reachable = v.Bool()
		e.Text = reachability(e.Reachable)
	case Route:
		e.Path = readNames(v, "node of vpn "+flow.VPN, func(yield func(string) bool) { r.nodesOf(flow.VPN, yield) })
		e.Text = "path " + pathText(e.Path)
	default:
		e.readBound(v)
	}
}

// nodesOf yields the nodes that a VPN has at any time.
func (r *reader) nodesOf(name string, yield func(string) bool) {
	networks := []*vpn.Network{r.Start.Network}
	for _, e := range r.Events {
		if e.Change != nil {
			networks = append(networks, e.Change.Network)
		}
	}
	for _, n := range networks {
		for _, node := range VPNOf(n, name).Nodes {
			if !yield(node.Name) {
				return
			}
		}
	}
}

func (e *Expectation) readBound(v source.Value) {
	m := e.Measure
	if !v.HasEntries() {
		v.Errorf("%s needs a bound; write {min: VALUE}, {max: VALUE} or {about: VALUE, within: 5%%}", m)
		return
	}
	f := v.Fields(&boundKeys)
	if e.Text = string(m); m == RTT {
		e.Statistic = source.Choice(f.Get("of"), []string{"median", "min", "mean", "p95", "p99", "max"})
		e.Text = e.Statistic + " rtt"
	} else {
		refuse(f, string(m), "of")
	}
	lo, hi := f.Get("min"), f.Get("max")
	e.Min, e.Max = m.read(lo), m.read(hi)
	switch {
	case f.Get("about").Given():
		refuse(f, "about", "min", "max")
		about, within := m.read(f.Get("about")), f.Need("within", "5%")
		text, _ := within.Text("5%")
		var margin float64
		if strings.HasSuffix(text, "%") && m != Loss {
			percent := Loss.read(within)
			margin, text = about*percent/100, Loss.Format(percent)
		} else {
			margin = m.read(within)
			text = m.Format(margin)
		}
		e.Min, e.Max, e.Text = about-margin, about+margin, fmt.Sprintf("%s within %s of %s", e.Text, text, m.Format(about))
		return
	case lo.Given() && hi.Given():
		if e.Text += " from " + m.Format(e.Min) + " to " + m.Format(e.Max); e.Min > e.Max {
			hi.Errorf("max %s is below min %s; swap them", hi, lo)
		}
	case lo.Given():
		e.Max, e.Text = math.Inf(1), e.Text+" at least "+m.Format(e.Min)
	case hi.Given():
		e.Text += " at most " + m.Format(e.Max)
	default:
		v.Errorf(`%s needs "min", "max" or "about"; add one`, m)
	}
	if f.Get("within").Given() {
		f.Get("within").Errorf(`"within" needs "about"; write {about: VALUE, within: 5%%}`)
	}
}

// read returns a value in the measure's unit, or 0.
func (m Measure) read(v source.Value) float64 {
	switch m {
	case RTT:
		return Milliseconds(readTime(v, 0, MaxDuration, 0))
	case Outage:
		return readTime(v, 0, MaxDuration, 0).Seconds()
	case Throughput:
		return float64(readRate(v))
	}
	text, ok := v.Text("1%")
	number, isPercent := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(strings.TrimSpace(number), 64)
	if ok && (err != nil || !isPercent && percent != 0 || math.IsNaN(percent) || percent < 0 || percent > 100) {
		v.Errorf("%s can't be %s; write a percentage from 0%% to 100%%, such as 0.5%%", v.Label(), v)
		return 0
	}
	return percent
}

// Format writes a value of the measure to four digits, with its unit.
func (m Measure) Format(value float64) string {
	value, _ = strconv.ParseFloat(strconv.FormatFloat(value, 'e', 3, 64), 64)
	if m == Throughput {
		return vpn.Rate(value).String()
	}
	return strconv.FormatFloat(value, 'f', -1, 64) + map[Measure]string{RTT: "ms", Loss: "%", Outage: "s"}[m]
}
