package spf

import (
	"slices"

	"github.com/vns-router/vns/vpn"
)

// Failures is all that is down in a network. It is never modified.
type Failures struct {
	Links  map[string]bool
	Drills map[vpn.VirtualLinkID]bool // virtual links that are down on purpose
}

// A Fate is what failures mean for a virtual link.
type Fate uint8

// The fates.
const (
	Whole    Fate = iota
	OnBackup      // its first path is cut, and its second is not
	Cut
	Partial // it is split, and some of its paths are cut but not all
)

// Of returns the fate of a virtual link of the VPN with that ID.
func (f Failures) Of(id uint16, l *vpn.VirtualLink) Fate {
	switch {
	case f.Drills[vpn.VirtualLinkID{VPN: id, Number: l.Number}]:
		return Cut
	case l.Strands != nil:
		return f.ofSplit(l)
	case f.On(l.Segments) == "":
		return Whole
	case l.Backup != nil && f.On(l.Backup.Segments) == "":
		return OnBackup
	}
	return Cut
}

func (f Failures) ofSplit(l *vpn.VirtualLink) Fate {
	switch len(f.Working(l)) {
	case 0:
		return Cut
	case 1 + len(l.Strands):
		return Whole
	}
	return Partial
}

// Working returns those of l's paths that cross no failed link.
func (f Failures) Working(l *vpn.VirtualLink) []vpn.VirtualLink {
	return slices.DeleteFunc(l.Paths(), func(p vpn.VirtualLink) bool { return f.On(p.Segments) != "" })
}

// InUse returns the paths that carry the packets of a virtual link of the VPN with that ID.
func (f Failures) InUse(id uint16, l *vpn.VirtualLink) []vpn.VirtualLink {
	switch {
	case f.Of(id, l) == Cut:
		return nil
	case l.Backup != nil:
		return f.Working(l)[:1]
	}
	return f.Working(l)
}

// Left returns the bandwidth that a virtual link of the VPN with that ID still has.
func (f Failures) Left(id uint16, l *vpn.VirtualLink) (left vpn.Rate) {
	for _, p := range f.InUse(id, l) {
		left += p.Bandwidth
	}
	return left
}

// On names the first link of a path that is down, if any.
func (f Failures) On(path []vpn.Segment) string {
	for _, s := range path {
		if f.Links[s.Link] {
			return s.Link
		}
	}
	return ""
}
