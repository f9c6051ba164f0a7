package tally

import (
	"maps"
	"math"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

// A VPN is told by both its name and its ID, since either can pass to another.
type VPN struct {
	Name string `json:"name"`
	ID   uint16 `json:"id"`
}

// A Key names what is tallied: one direction of a virtual link, one of its classes, or
// without a link the edge From.
type Key struct {
	VPN
	Link        uint16
	From, To    string // nodes
	Class, Kind string // as in [api.ClassUsage]
}

// DeclaredKind is the kind of the network file's classes.
const DeclaredKind = "class"

// MostAdded is how many reservations and added classes of one direction have figures of their own,
// so that no tenant can fill routers' memory or the control share with them.
const MostAdded = 64

// Lasts reports whether k comes from the network file, so that no tenant can make more like it.
func (k Key) Lasts() bool {
	return k.Kind == "" || k.Kind == DeclaredKind || k.Kind == vpn.DefaultClass
}

// A Sheet holds logs. Those that it is given are never modified.
type Sheet map[Key]Log

// Join adds a log to the one that s has.
func (s Sheet) Join(k Key, l Log) {
	if len(l) > 0 {
		s[k] = append(s[k], l...)
	}
}

// Add joins all of another's logs.
func (s Sheet) Add(other Sheet) {
	for k, l := range other {
		s.Join(k, l)
	}
}

// Of removes what is not a VPN's, and returns s.
func (s Sheet) Of(v VPN) Sheet {
	maps.DeleteFunc(s, func(k Key, _ Log) bool { return k.VPN != v })
	return s
}

// SheetOf is the reverse of Tracks.
func SheetOf(tracks []*api.Track) Sheet {
	s := make(Sheet, len(tracks))
	for _, t := range tracks {
		s.Join(Key{VPN{t.Vpn, uint16(t.VpnId)}, uint16(t.VirtualLink), t.From, t.To, t.Class, t.Kind}, t.Log)
	}
	return s
}

// Tracks returns s as it is sent and stored.
func (s Sheet) Tracks() (all []*api.Track) {
	for k, l := range s {
		all = append(all, &api.Track{Vpn: k.Name, VpnId: uint32(k.ID), VirtualLink: uint32(k.Link), From: k.From, To: k.To, Class: k.Class, Kind: k.Kind, Log: l})
	}
	return all
}

// Since returns what s has from a time on, in steps of a length.
func (s Sheet) Since(since, step int64) Sheet {
	out := make(Sheet, len(s))
	for k, l := range s {
		out.Join(k, LogOf(l.Steps(since, math.MaxInt64, step), 0))
	}
	return out
}
