package whatif

import (
	"slices"

	"github.com/vns-router/vns/vpn"
)

// An Impact is what a failure does to one VPN. Its other ways in and out count as
// sites, with names that no site can have: "(internet)", "(import from bank)" and
// "(remote users at west)".
type Impact struct {
	VPN string `json:"vpn"`

	// CutOff has the sites whose routers have failed, and then those on Islands. An
	// island is any part that the VPN falls into, unless it is larger than all others.
	CutOff      []string   `json:"cut_off"`
	Islands     [][]string `json:"islands"`
	StandIns    []StandIn  `json:"stand_ins"`    // for those that would be in CutOff, but for another attachment
	LostImports []string   `json:"lost_imports"` // sites that their own VPN can't bring to this one, as VPN/SITE

	TooFar   Pairs `json:"too_far"`  // still joined, but beyond the routing's metric
	Narrowed Pairs `json:"narrowed"` // left with less guaranteed bandwidth

	Links []VirtualLink `json:"links"` // in file order
}

func newImpact(name string) *Impact {
	return &Impact{name, []string{}, [][]string{}, []StandIn{}, []string{}, Pairs{Worst: []Pair{}}, Pairs{Worst: []Pair{}}, []VirtualLink{}}
}

// A StandIn is an attachment of a customer's router that is left when another is lost.
type StandIn struct {
	Site string `json:"site"`
	For  string `json:"for"`
}

// A VirtualLink is one that a failure touches.
type VirtualLink struct {
	Index     int       `json:"index"` // in the VPN's links, from 0
	Between   [2]string `json:"between"`
	State     State     `json:"state"`
	Bandwidth vpn.Rate  `json:"bandwidth"`
	Left      vpn.Rate  `json:"left"`
}

// A State is what has become of a virtual link.
type State string

// The states.
const (
	Down     State = "down"
	Partial  State = "partial"  // it is split, and has lost some of its paths
	Bypassed State = "bypassed" // it is down, but was designed, and the sites keep their bandwidth
	OnBackup State = "on_backup"
	NoBackup State = "no_backup"
)

// Breaks reports whether a guarantee is not kept. The lesser kinds only leave less to spare.
func (h Harm) Breaks() bool { return slices.Max(h[:Orphans]) > 0 }

// Harm counts what is amiss, by kind.
type Harm [kinds]int

// The kinds of harm, worst first.
const (
	SitesCutOff = iota
	ImportsLost
	PairsTooFar
	PairsNarrowed
	LinksDown
	LinksPartial
	Orphans // routers without the controller
	AttachmentsLost
	LinksBypassed
	LinksOnBackup
	LinksWithoutBackup
	kinds
)

var harmOf = map[State]int{Down: LinksDown, Partial: LinksPartial, Bypassed: LinksBypassed, OnBackup: LinksOnBackup, NoBackup: LinksWithoutBackup}

func (h Harm) compare(other Harm) int { return slices.Compare(h[:], other[:]) }

// Harm counts what i lists.
func (i *Impact) Harm() Harm {
	h := Harm{SitesCutOff: len(i.CutOff), ImportsLost: len(i.LostImports), PairsTooFar: i.TooFar.Count, PairsNarrowed: i.Narrowed.Count, AttachmentsLost: len(i.StandIns)}
	for _, l := range i.Links {
		h[harmOf[l.State]]++
	}
	return h
}
