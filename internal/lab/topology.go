package lab

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/vpn"
)

// A topology is the hardware that a network file implies.
type topology struct {
	routers map[string]uplink // the zero uplink for the controller's router, and for those cut off from it
	cables  map[[2]port]cableSpec
	hosts   map[string][]plug // by VPN/SITE or ROUTER:PORT
	aliases map[string]string // further names of hosts
	ipv6    bool              // the routers' addresses are
	reached []string          // the routers that links join to the controller's, nearest first
}

type port struct{ router, name string }

// An uplink is what an operator gives a new router so that it can call the controller.
type uplink struct {
	cable   [2]port
	port    string
	address netip.Prefix
	gateway netip.Addr
	own     netip.Addr // the router's address, if it can't call from the port's
}

type cableSpec struct {
	link  string
	delay time.Duration
	mtu   int
}

func topologyOf(n *vpn.Network) topology {
	t := topology{routers: make(map[string]uplink), cables: make(map[[2]port]cableSpec), hosts: make(map[string][]plug), aliases: make(map[string]string)}
	for _, r := range n.Routers {
		t.routers[r.Name], t.ipv6 = uplink{}, r.Address.Is6()
	}
	t.reached = t.findUplinks(n)
	for _, l := range n.Links {
		t.cables[portsOf(l)] = cableSpec{l.Name, l.Delay, l.MTU}
	}
	t.addHosts(n)
	return t
}

// portsOf identifies a link's cable, which stays when the file only renames the
// link or names its ends the other way round.
func portsOf(l vpn.Link) [2]port {
	a, b := l.Ends[0], l.Ends[1]
	if a.Router > b.Router {
		a, b = b, a
	}
	return [2]port{{a.Router, a.Port}, {b.Router, b.Port}}
}

// findUplinks points each router toward the controller by the fewest hops, and
// returns those that it could.
func (t topology) findUplinks(n *vpn.Network) []string {
	links := make(map[string][]vpn.Link)
	for _, l := range n.Links {
		for _, end := range l.Ends {
			links[end.Router] = append(links[end.Router], l)
		}
	}
	addresses := make(map[string]netip.Addr)
	for _, r := range n.Routers {
		addresses[r.Name] = r.Address
	}
	reached := []string{n.Controller}
	for i := 0; i < len(reached); i++ {
		for _, l := range links[reached[i]] {
			parent, child := l.Ends[0], l.Ends[1]
			if parent.Router != reached[i] {
				parent, child = child, parent
			}
			if child.Router != n.Controller && t.routers[child.Router] == (uplink{}) {
				u := uplink{cable: portsOf(l), port: child.Port, address: child.Address, gateway: parent.Address.Addr()}
				if u.gateway.Is6() && !t.ipv6 {
					u.own = addresses[child.Router]
				}
				t.routers[child.Router], reached = u, append(reached, child.Router)
			}
		}
	}
	return reached
}

// checkReach refuses VPNs that need a router which could never get its plan.
func checkReach(n *vpn.Network) error {
	t := topologyOf(n)
	var errs []error
	for _, v := range n.VPNs {
		// Paths need no check: links join their routers to the nodes'.
		for _, node := range v.Nodes {
			if node.Router != n.Controller && t.routers[node.Router] == (uplink{}) {
				errs = append(errs, fmt.Errorf("vpn %q uses router %q, but no links lead from there to the controller at %q, "+
					"and a lab has no other network; add a link, or move the controller", v.Name, node.Router, n.Controller))
				break
			}
		}
	}
	return errors.Join(errs...)
}

// controllerOf returns the router that the controller runs on.
func controllerOf(n *vpn.Network) vpn.Router {
	return n.Routers[slices.IndexFunc(n.Routers, func(r vpn.Router) bool { return r.Name == n.Controller })]
}
