package diff

import (
	"cmp"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

const (
	rebuilt  = "its traffic, while it is set up again"
	rerouted = "traffic that this reroutes, for a moment"
)

// A comparison has what lies beneath and beside the VPNs, before and after.
type comparison struct {
	old, next map[string]vpn.Link
	moved     map[vpn.VirtualLinkID]bool // those that are made before they are broken

	wasNoted, nowNoted vpn.Notes
}

func (w comparison) compareVPNs(n notes, was, now *vpn.VPN) {
	if n.differs("id", was.ID, now.ID) {
		n.interrupt(rebuilt)
	}
	if n.differs("encryption", was.Encryption, now.Encryption) {
		n.interrupt(rebuilt)
	} else {
		n.differs("rekey", was.Rekey, now.Rekey)
	}
	switch differs := n.differs("routing", was.Routing, now.Routing); {
	case differs && (was.Routing.Delegated() || now.Routing.Delegated()):
		n.interrupt("its traffic, until the new protocol has its routes")
	case differs && now.Routing == vpn.RIP:
		n.interrupt("routes that RIP takes over 5 s to learn, until it has")
	}
	n.reworded(w.wasNoted.VPNs[was.Name], w.nowNoted.VPNs[now.Name])
	compareDelegates(n, was, now)
	compareSignaling(n, was, now)
	n.differs("mtu", layout.CustomerMTU(was), layout.CustomerMTU(now))

	kept := make(map[string]bool) // nodes
	for a, b := range pairs(was.Nodes, now.Nodes, func(n vpn.Node) string { return n.Name }) {
		name := cmp.Or(a, b).Name
		kept[name] = a != nil && b != nil
		compareNodes(n.about("node %s", name), a, b)
	}
	for a, b := range pairs(was.Links, now.Links, identity) {
		l := cmp.Or(b, a)
		switch n := n.about("virtual link %s–%s", l.Between[0], l.Between[1]); {
		case a == nil:
			if n.say("added, %s by %s", b.Bandwidth, paths(*b)); now.Routing == vpn.SPF && kept[b.Between[0]] && kept[b.Between[1]] {
				n.interrupt(rerouted) // one end may send on it before the other has made it
			}
		case b == nil:
			n.say("removed")
			n.interrupt("its traffic, until routing finds another way, if there is one")
		default:
			w.compareVirtualLinks(n, now.ID, facing(*a, b.Between[0]), *b)
		}
	}
	for a, b := range pairs(was.Sites, now.Sites, func(s vpn.Site) string { return s.Name }) {
		n := n.about("site %s", cmp.Or(a, b).Name)
		if compareSites(n, a, b); a != nil && b != nil {
			n.reworded(w.wasNoted.Sites[was.Name][a.Name], w.nowNoted.Sites[now.Name][b.Name])
		}
	}
	compareInternet(n.about("internet"), was.Internet, now.Internet)
	compareImports(n, was.Imports, now.Imports)
	compareRemoteUsers(n.about("remote users"), was.RemoteUsers, now.RemoteUsers)
}

func compareNodes(n notes, was, now *vpn.Node) {
	switch {
	case was == nil:
		n.say("added, on router %s", now.Router)
	case now == nil:
		n.say("removed")
	case n.differs("router", was.Router, now.Router), n.differs("loopback", was.Loopback, now.Loopback), n.differs("number", was.Number, now.Number):
		n.interrupt(rebuilt)
	default:
		for a, b := range pairs(was.Tunnels, now.Tunnels, func(t vpn.Tunnel) string { return t.Peer }) {
			if a != nil && b != nil && a.Index != b.Index {
				n.interrupt(fmt.Sprintf("its tunnel to %s, while that is set up again", b.Peer))
			}
		}
	}
}

// identity has the nodes too, since a rollback can give a number to another link.
func identity(l vpn.VirtualLink) string {
	return fmt.Sprint(l.Number, " ", min(l.Between[0], l.Between[1]), " ", max(l.Between[0], l.Between[1]))
}

// facing returns l as it runs from the named node.
func facing(l vpn.VirtualLink, from string) vpn.VirtualLink {
	if l.Between[0] != from {
		l.Path, l.Segments = slices.Clone(l.Path), slices.Clone(l.Segments)
		slices.Reverse(l.Between[:])
		slices.Reverse(l.Addresses[:])
		slices.Reverse(l.Path)
		slices.Reverse(l.Segments)
		if l.Backup != nil {
			l.Backup = &vpn.Backup{Path: slices.Clone(l.Backup.Path), Segments: slices.Clone(l.Backup.Segments)}
			slices.Reverse(l.Backup.Path)
			slices.Reverse(l.Backup.Segments)
		}
		l.Strands = slices.Clone(l.Strands)
		for i, s := range l.Strands {
			l.Strands[i].Path, l.Strands[i].Segments = slices.Clone(s.Path), slices.Clone(s.Segments)
			slices.Reverse(l.Strands[i].Path)
			slices.Reverse(l.Strands[i].Segments)
		}
	}
	return l
}

func (w comparison) compareVirtualLinks(n notes, id uint16, was, now vpn.VirtualLink) {
	n.differs("bandwidth", was.Bandwidth, now.Bandwidth)
	n.differs("limit", was.Limit, now.Limit)
	n.differs("delay", was.Impairment.Delay, now.Impairment.Delay)
	n.differs("jitter", was.Impairment.Jitter, now.Impairment.Jitter)
	n.differs("loss", was.Impairment.Loss, now.Impairment.Loss)
	if n.differs("cost", was.Cost, now.Cost) {
		n.interrupt(rerouted)
	}
	if n.differs("addresses", was.Addresses, now.Addresses) {
		n.interrupt(rebuilt)
	}
	if !n.differs("backup path", backupPath(was), backupPath(now)) && !reflect.DeepEqual(was.Backup, now.Backup) {
		n.say("new segments on its backup path")
	}
	if slices.Equal(carrying(was), carrying(now)) && slices.Equal(was.Path, now.Path) {
		n.differs("paths", paths(was), paths(now))
		if slices.ContainsFunc(carrying(now), func(s vpn.Segment) bool { return ends(w.old[s.Link]) != ends(w.next[s.Link]) }) {
			n.interrupt("its traffic, while a link that it crosses is set up again")
		}
		return
	}

	how := ", made before it is broken"
	if !w.moved[vpn.VirtualLinkID{VPN: id, Number: now.Number}] {
		how = ""
		n.interrupt(rebuilt)
	}
	switch from, to := crossed(was), crossed(now); {
	case paths(was) != paths(now):
		n.say("path %s → %s%s", paths(was), paths(now), how)
	case from != to:
		n.say("links %s → %s%s", from, to, how)
	default:
		n.say("new segments on the same path%s", how)
	}
}

func path(routers []string) string { return strings.Join(routers, " > ") }

func backupPath(l vpn.VirtualLink) string {
	if l.Backup == nil {
		return ""
	}
	return path(l.Backup.Path)
}

func crossed(l vpn.VirtualLink) string { return strings.Join(over(carrying(l)), ", ") }
