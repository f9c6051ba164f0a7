package api

import (
	"fmt"
	"strings"
)

// The states of routers, links and VPNs.
const (
	Up         = "up"
	Down       = "down"
	Unknown    = "unknown"
	Applying   = "applying"
	Failing    = "failing"
	Offline    = "offline"
	NotJoined  = "not joined"
	Degraded   = "degraded"
	Converging = "converging"

	// These are only delegates'.
	Starting = "starting"
	Learning = "learning"
	Running  = "running"
	Waiting  = "waiting" // to be started again
	Resting  = "resting" // deployed, but the provider has left it no room

	Active = "active" // a reservation that is not waiting

	// These are only virtual links'.
	Backup  = "backup"
	Partial = "partial"
	Drill   = "drill"

	// These are only events'.
	Damped = "damped"
	Silent = "silent"
	Back   = "back"
)

// MostSightings is how many a router may tell at once.
const MostSightings = 100

// Notes lists all that is amiss, each line led by its router, link or VPN.
func (s *StatusResponse) Notes() []string {
	var notes []string
	for _, r := range s.Routers {
		for _, note := range r.Notes {
			notes = append(notes, fmt.Sprintf("router %s: %s", r.Name, note))
		}
	}
	for _, l := range s.Links {
		if l.Cause != "" {
			notes = append(notes, fmt.Sprintf("link %s: %s", l.Name, l.Cause))
		}
	}
	for _, v := range s.Vpns {
		for _, note := range v.Notes {
			notes = append(notes, fmt.Sprintf("vpn %s: %s", v.Name, note))
		}
	}
	return notes
}

// waitingFor names the routers that are not up or, if all are, the VPNs.
func (s *StatusResponse) waitingFor() string {
	kind, names := "router", []string(nil)
	for _, r := range s.Routers {
		if r.State != Up {
			names = append(names, r.Name)
		}
	}
	if names == nil {
		kind = "vpn"
		for _, v := range s.Vpns {
			if v.State != Up {
				names = append(names, v.Name)
			}
		}
	}
	switch {
	case len(names) == 0:
		return "links"
	case len(names) == 1:
		return kind + " " + names[0]
	case len(names) > 5:
		return fmt.Sprintf("%d %ss", len(names), kind)
	}
	return kind + "s " + strings.Join(names, ", ")
}
