package router

import (
	"strconv"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/metrics"
	"github.com/vns-router/vns/qos"
)

// A meter is the metrics of one kind of share.
type meter struct{ bytes, packets, drops metrics.Family }

func newMeter(prefix, share string, labels ...string) meter {
	return meter{
		metrics.New(prefix+"_sent_bytes_total", "Bytes on the wire, sent by "+share+".", labels...),
		metrics.New(prefix+"_sent_packets_total", "Packets sent by "+share+".", labels...),
		metrics.New(prefix+"_dropped_packets_total", "Packets dropped in the queues of "+share+".", labels...),
	}
}

func (m meter) put(s metrics.Scrape, bytes, packets, drops uint64, labels ...string) {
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
	seen := make(map[[5]string]bool)
	for _, c := range counters {
		labels := [...]string{c.VPN, strconv.Itoa(int(c.Number)), c.Between[0], c.Between[1], c.Link}
		switch {
		case c.Control:
			providerMeter.put(s, c.Bytes, c.Packets, c.Drops, c.Link, "control")
		case c.VPN == "":
			providerMeter.put(s, c.Bytes, c.Packets, c.Drops, c.Link, "ordinary")
		case seen[labels]:
		case here[[2]string{c.VPN, c.Between[0]}]:
			end := [5]string(append(labels[:4:4], "any link"))
			endMeter.put(s, c.Bytes, c.Packets, c.Drops, labels[:]...)
			putClasses(s, c.Classes, labels[:], !seen[end])
			seen[end] = true
		default:
			crossingMeter.put(s, c.Bytes, c.Packets, c.Drops, labels[:]...)
		}
		seen[labels] = true
	}
}

// putClasses only counts those that a customer adds, whose names know no bound.
func putClasses(s metrics.Scrape, classes []qos.ClassCounter, labels []string, isFirstPath bool) {
	end, added := labels[:4:4], 0
	for _, c := range classes {
		if c.Reservation || c.Delegate != "" {
			added++
			continue
		}
		if classMeter.put(s, c.Bytes, c.Packets, c.Drops, append(labels, c.Path)...); isFirstPath {
			s.Rate(classGuaranteed, c.Rate, append(end, c.Path)...)
		}
	}
	if isFirstPath {
		s.Put(addedClasses, float64(added), end...)
	}
}
