package diff

import (
	"cmp"
	"fmt"
	"net/netip"
	"strings"

	"github.com/vns-router/vns/vpn"
)

const relearned = "traffic to what BGP has taught it, until the session is back"

func listed[T fmt.Stringer](values []T) string { return strings.Join(texts(values), ", ") }

func compareSites(n notes, was, now *vpn.Site) {
	switch {
	case was == nil:
		n.say("added, at %s on port %s", now.Node, now.Port)
		return
	case now == nil:
		n.say("removed")
		n.interrupt("its traffic, for good")
		return
	}
	if moved := n.differs("at", was.Node, now.Node); n.differs("port", was.Port, now.Port) || moved {
		n.interrupt("its traffic, until it is plugged in there")
	}
	if n.differs("vlan", was.VLAN, now.VLAN) || was.VLAN == now.VLAN && (was.Members == nil) != (now.Members == nil) {
		n.interrupt("its traffic, while it is set up again")
	} else if was.Number != 0 && now.Number != 0 && n.differs("number", was.Number, now.Number) {
		n.interrupt(rebuilt)
	}
	if members := n.differs("members", listed(was.Members), listed(now.Members)); n.differs("destinations", listed(was.Destinations), listed(now.Destinations)) || members {
		n.interrupt("traffic that is no longer its own")
	}
	n.differs("bandwidth", was.Bandwidth, now.Bandwidth)
	n.differs("dhcp", dhcp(was.DHCP), dhcp(now.DHCP))
	n.differs("dns", listed(was.DNS), listed(now.DNS))
	n.differs("router_advertisements", fmt.Sprint(!was.Quiet), fmt.Sprint(!now.Quiet))
	compareSiteBGP(n, was.BGP, now.BGP)
	n.differs("addresses", was.Addresses, now.Addresses)
	for a, b := range pairs(was.Addresses, now.Addresses, func(p netip.Prefix) netip.Prefix { return p }) {
		if b == nil {
			n.interrupt(fmt.Sprintf("hosts whose gateway is %s", a))
		}
	}
	for a, b := range pairs(was.Routes, now.Routes, func(r vpn.SiteRoute) netip.Prefix { return r.Prefix }) {
		switch {
		case a == nil:
			n.say("route to %s added, via %s", b.Prefix, b.Gateway)
		case b == nil:
			n.say("route to %s removed", a.Prefix)
			n.interrupt(fmt.Sprintf("traffic to %s", a.Prefix))
		default:
			n.differs(fmt.Sprintf("route to %s via", a.Prefix), a.Gateway, b.Gateway)
		}
	}
}

func dhcp(d *vpn.DHCP) string {
	if d == nil {
		return ""
	}
	return fmt.Sprintf("%v-%v for %v", d.First, d.Last, d.Lease)
}

func peering(p vpn.Peering) string {
	if p.AS == 0 {
		return ""
	}
	return fmt.Sprintf("AS %d with AS %d, hold %v", p.LocalAS, p.AS, p.Hold)
}

func compareSiteBGP(n notes, was, now *vpn.SiteBGP) {
	a, b := *cmp.Or(was, new(vpn.SiteBGP)), *cmp.Or(now, new(vpn.SiteBGP))
	session := n.differs("bgp", peering(a.Peering), peering(b.Peering))
	if (n.differs("bgp neighbour", listed(a.Neighbours), listed(b.Neighbours)) || session) && was != nil {
		n.interrupt(relearned)
	}
	if n.differs("bgp accept", listed(a.Accept), listed(b.Accept)) && was != nil && now != nil {
		n.interrupt("traffic to what it no longer accepts")
	}
	n.differs("bgp max_prefixes", a.MaxPrefixes, b.MaxPrefixes)
	n.differs("bgp backup_for", a.BackupFor, b.BackupFor)
}

func compareInternet(n notes, was, now *vpn.Internet) {
	switch {
	case was == nil && now == nil:
		return
	case was == nil:
		n.say("added, at %s on port %s as %s", now.Node, now.Port, listed(now.Addresses))
		return
	case now == nil:
		n.say("removed")
		n.interrupt("its traffic, for good")
		return
	}
	moved := n.differs("at", was.Node, now.Node)
	moved = n.differs("port", was.Port, now.Port) || moved || n.differs("number", was.Uplink, now.Uplink)
	if n.differs("addresses", listed(was.Addresses), listed(now.Addresses)) || moved {
		n.interrupt("its open connections")
	}
	n.differs("gateway", listed(was.Gateways), listed(now.Gateways))
	for a, b := range pairs(was.Forwards, now.Forwards, func(f vpn.Forward) vpn.Forward { return f }) {
		if a == nil {
			n.say("forward of %v added", b)
		} else if b == nil {
			n.say("forward of %v removed", a)
			n.interrupt(fmt.Sprintf("connections to %v", a.To))
		}
	}
	a, b := *cmp.Or(was.BGP, new(vpn.OutsideBGP)), *cmp.Or(now.BGP, new(vpn.OutsideBGP))
	session := n.differs("bgp", peering(a.Peering), peering(b.Peering))
	if (n.differs("bgp block", listed(a.Block), listed(b.Block)) || session) && was.BGP != nil {
		n.interrupt("traffic to what it no longer announces")
	}
	n.differs("bgp rate", a.Rate, b.Rate)
}

func compareImports(n notes, was, now []vpn.Import) {
	for a, b := range pairs(was, now, func(i vpn.Import) uint16 { return i.From }) {
		switch n := n.about("import from id %d", cmp.Or(a, b).From); {
		case a == nil:
			n.say("added, of %s at %s", listed(b.Prefixes), b.Node)
		case b == nil:
			n.say("removed")
			n.interrupt("its traffic, for good")
		default:
			if moved := n.differs("at", a.Node, b.Node); n.differs("prefixes", listed(a.Prefixes), listed(b.Prefixes)) || moved {
				n.interrupt("traffic that this moves or ends")
			}
		}
	}
}

func compareRemoteUsers(n notes, was, now *vpn.RemoteUsers) {
	unsaid := vpn.DefaultRemoteUsers()
	a, b := cmp.Or(was, &unsaid), cmp.Or(now, &unsaid)
	n.differs("addresses", listed(a.Addresses), listed(b.Addresses))
	n.differs("at", strings.Join(a.Nodes, ", "), strings.Join(b.Nodes, ", "))
	n.differs("max_users", fmt.Sprint(a.Most), fmt.Sprint(b.Most))
}
