package router

import (
	"slices"
	"strconv"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/metrics"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/vpn"
)

// A meter is the metrics of one kind of share.
type meter struct {
	bytes, packets, drops metrics.Family
	split                 *meter // the same with the label "path", since the paths of a split virtual link may share a link
}

func newMeter(prefix, share string, labels ...string) meter {
	with := func(split *meter, labels ...string) meter {
		return meter{
			metrics.New(prefix+"_sent_bytes_total", "Bytes on the wire, sent by "+share+".", labels...),
			metrics.New(prefix+"_sent_packets_total", "Packets sent by "+share+".", labels...),
			metrics.New(prefix+"_dropped_packets_total", "Packets dropped in the queues of "+share+".", labels...),
			split,
		}
	}
	return with(new(with(nil, append(slices.Clip(labels), "path")...)), labels...)
}

func (m meter) put(s metrics.Scrape, strand int, bytes, packets, drops uint64, labels ...string) {
	if strand > 0 {
		m, labels = *m.split, append(slices.Clip(labels), strconv.Itoa(strand))
	}
	s.Put(m.bytes, float64(bytes), labels...)
	s.Put(m.packets, float64(packets), labels...)
	s.Put(m.drops, float64(drops), labels...)
}

// No counter is a sum of the kernel's, since it would fall whenever one of those goes.
var (
	providerMeter = newMeter("vns_link", "the provider's own share of a link", "link", "share")
	endMeter      = newMeter("vns_virtual_link", "a virtual link's end", endLabels("link")...)
	crossingMeter = newMeter("vns_crossing", "a virtual link that only crosses this router", endLabels("link")...)
	classMeter    = newMeter("vns_class", "a class at a virtual link's end, with the classes in it", endLabels("link", "class")...)

	classGuaranteed = metrics.New("vns_class_guaranteed_bytes_per_second", "The class's rate.", endLabels("class")...)
	addedClasses    = metrics.New("vns_added_classes", "Reservations and delegates' classes at a virtual link's end.", endLabels()...)
)

func putTraffic(s metrics.Scrape, l *layout.Layout, counters []qos.Counter) {
	here := make(map[[2]string]bool)
	for _, n := range l.Nodes {
		here[[2]string{n.VPN.Name, n.Name}] = true
	}
	// A path that stands by comes after the one in use, and may share a link with it.
	seen, divisions := make(map[[5]string]bool), make(map[[4]string]*division)
	for _, c := range counters {
		labels := [...]string{c.VPN, strconv.Itoa(int(c.Number)), c.Between[0], c.Between[1], c.Link}
		switch {
		case c.Control:
			providerMeter.put(s, 0, c.Bytes, c.Packets, c.Drops, c.Link, "control")
		case c.VPN == "":
			providerMeter.put(s, 0, c.Bytes, c.Packets, c.Drops, c.Link, "ordinary")
		case seen[labels] && c.Strand == 0:
		case here[[2]string{c.VPN, c.Between[0]}]:
			endMeter.put(s, c.Strand, c.Bytes, c.Packets, c.Drops, labels[:]...)
			end := [4]string(labels[:4])
			if divisions[end] == nil {
				divisions[end] = new(division)
			}
			divisions[end].put(s, c, labels[:])
		default:
			crossingMeter.put(s, c.Strand, c.Bytes, c.Packets, c.Drops, labels[:]...)
		}
		seen[labels] = true
	}
	for end, d := range divisions {
		s.Put(addedClasses, float64(d.added), end[:]...)
		for class, rate := range d.rates {
			s.Rate(classGuaranteed, rate, append(end[:], class)...)
		}
	}
}

// A division is the classes of an end, over all its paths. Those that a customer adds are
// only counted, since their names know no bound.
type division struct {
	rates map[string]vpn.Rate
	added int
}

// put takes the counter of one path.
func (d *division) put(s metrics.Scrape, path qos.Counter, labels []string) {
	isFirst := d.rates == nil
	if isFirst {
		d.rates = make(map[string]vpn.Rate)
	}
	for _, c := range path.Classes {
		if c.Reservation || c.Delegate != "" {
			if isFirst {
				d.added++
			}
			continue
		}
		if classMeter.put(s, path.Strand, c.Bytes, c.Packets, c.Drops, append(labels, c.Path)...); isFirst || path.Strand > 0 {
			d.rates[c.Path] += c.Rate
		}
	}
}
