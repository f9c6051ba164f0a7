package spf

import "github.com/vns-router/vns/vpn"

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
)

// Of returns the fate of a virtual link of the VPN with that ID.
func (f Failures) Of(id uint16, l *vpn.VirtualLink) Fate {
	switch {
	case f.Drills[vpn.VirtualLinkID{VPN: id, Number: l.Number}]:
		return Cut
	case f.On(l.Segments) == "":
		return Whole
	case l.Backup != nil && f.On(l.Backup.Segments) == "":
		return OnBackup
	}
	return Cut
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
