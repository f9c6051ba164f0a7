package vpn

import (
	"fmt"
	"math/bits"
	"slices"
	"strings"

	"github.com/vns-router/vns/vpn/internal/pool"
)

const (
	// A link's tree has numbers for 16,383 classes. It finds them by trial, so some stay free.
	maxLinkClasses = 14_000

	mostRoom = 256
)

// admitClasses fits each VPN's classes into each of its virtual links. Every segment
// has that link's bandwidth, or the same part of it as of each class, so they then fit on every hop.
func (c *compiler) admitClasses() {
	for _, v := range c.vpns {
		tried := make(map[Rate]bool)
		for _, l := range v.links {
			if l.Strands != nil {
				l.refuseDelays(v.classes)
			}
			if v.classes != nil && l.Bandwidth != 0 && !tried[l.Bandwidth] {
				tried[l.Bandwidth] = true
				v.fit(v.classes, l.Bandwidth, fmt.Sprintf("virtual link %s–%s", l.Between[0], l.Between[1]))
			}
		}
		v.assignTags()
	}
	c.shareRoom()
}

// refuseDelays is for a split link. Each path has only a part of a class's rate, but must send whole packets.
func (l *virtualLinkDecl) refuseDelays(classes []*classDecl) {
	for _, d := range classes {
		if l.refuseDelays(d.children); d.Delay != 0 && !d.faulty {
			d.refuse(d.at.name, fmt.Errorf("its delay can't be kept on virtual link %s–%s, which is split over %d paths;\n"+
				`remove "delay" and "packet", or lower that link's bandwidth until one path has room`, l.Between[0], l.Between[1], 1+len(l.Strands)))
		}
	}
}

func (v *vpnDecl) fit(classes []*classDecl, enclosing Rate, where string) {
	free := enclosing
	var holders []string
	for _, d := range classes {
		if d.faulty {
			continue
		}
		needs, at := d.Needs(enclosing, v.Encryption), d.at.name
		if d.at.rate.Given() {
			at = d.at.rate
		}
		if err := d.Check(enclosing); err != nil {
			d.refuse(at, fmt.Errorf("in %s %w", where, err))
		} else if needs > free {
			why, cure := "", "lower its rate, or raise that"
			if needs > d.Rate.Of(enclosing) {
				why, cure = fmt.Sprintf(" to send %d bytes and their headers within %v", d.Packet, d.Delay), "allow more delay, or raise that"
			}
			if v.Designed {
				cure += ` with its sites' "bandwidth"`
			}
			held := ""
			if holders != nil {
				held = "(" + strings.Join(holders[:min(len(holders), 5)], ", ") + strings.Repeat(", ...", min(len(holders)/6, 1)) + ") "
			}
			d.faulty = true
			at.Errorf("class %q of vpn %q needs %v%s, but only %v of the %v of %s is free;\n%s%s", d.path, v.Name, needs, why, free, enclosing, where, held, cure)
		} else {
			free, holders = free-needs, append(holders, fmt.Sprintf("%s holds %v", d.Name, needs))
			v.fit(d.children, d.Rate.Of(enclosing), fmt.Sprintf("class %q in %s", d.Name, where))
		}
	}
}

// assignTags keeps each class's tag, since routers don't all change at the same instant.
func (v *vpnDecl) assignTags() {
	if v.Encryption == Unencrypted || v.classes == nil {
		return
	}
	tags, previous := pool.Pool{Max: MaxTag}, make(map[string]int)
	var recall func([]Class, string)
	recall = func(classes []Class, parent string) {
		for _, c := range classes {
			tags.Retire(int(c.Tag))
			previous[parent+c.Name] = int(c.Tag)
			recall(c.Classes, parent+c.Name+"/")
		}
	}
	recall(v.previous.Classes, "")

	all := slices.Clone(v.classes)
	for i := 0; i < len(all); i++ {
		all[i].Tag, all = uint8(tags.Claim(previous[all[i].path])), append(all, all[i].children...)
	}
	for _, d := range all {
		if d.Tag == 0 {
			d.Tag = uint8(tags.Take())
		}
	}
}

// AddsClasses reports whether anything can add classes to v at run time.
func (v *VPN) AddsClasses() bool {
	return v.Signaling != "" || v.SelfService != nil || len(v.Delegates) > 0 && !v.Routing.isPreset() || len(v.Delegates) > 1
}

// MostAdded is how many classes can be added at run time to each direction of l.
func (l *VirtualLink) MostAdded() int { return mostRoom >> l.Crowding }

// shareRoom divides the classes that a link has left evenly, so that no VPN can use up
// another's. It goes by halves, so that few changes to one VPN show in the others' plans.
func (c *compiler) shareRoom() {
	declared, adders := make([]int, len(c.links)), make([]int, len(c.links))
	for _, v := range c.vpns {
		for l, i := range v.segments {
			link := l.crosses[i]
			if declared[link.index] += v.classCount; declared[link.index] > maxLinkClasses && declared[link.index]-v.classCount <= maxLinkClasses {
				l.at.between.Blamef([]string{link.Name},
					"this puts more than %d classes on link %s, the most that one link can have; route it another way, or merge classes", maxLinkClasses, link.Name)
			}
			if v.AddsClasses() {
				adders[link.index]++
			}
		}
	}
	for _, v := range c.vpns {
		for _, l := range v.links {
			for path := l; path != nil && v.AddsClasses(); path = path.next {
				for _, link := range path.crosses {
					each := min(max(maxLinkClasses-declared[link.index], 0)/adders[link.index], mostRoom)
					l.Crowding = max(l.Crowding, uint8(bits.Len(mostRoom)-bits.Len(uint(each))))
				}
			}
		}
	}
}
