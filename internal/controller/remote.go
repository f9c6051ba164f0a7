package controller

import (
	"cmp"
	"fmt"
	"maps"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/roaming"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

const firstPeerPort = 51820

// A remoteUser is no part of any revision. One that a revision leaves no place rests,
// and keeps its addresses and port, so that a rollback lets it in again.
type remoteUser struct {
	VPN       string       `json:"vpn"`
	Name      string       `json:"name"`
	PublicKey []byte       `json:"public_key"`
	Added     time.Time    `json:"added"`
	Addresses []netip.Addr `json:"addresses"`

	// Where its file leads.
	Node    string `json:"node"`
	Router  string `json:"router"`
	Port    uint16 `json:"port"`
	NodeKey string `json:"node_key"`
}

func (u remoteUser) key() string { return remotePrefix + u.VPN + "/" + u.Name }

func findRemote(all []remoteUser, name string) (int, bool) {
	return slices.BinarySearchFunc(all, name, func(u remoteUser, name string) int { return cmp.Compare(u.Name, name) })
}

// withRemote keeps all in order, and leaves it as it is.
func withRemote(all []remoteUser, u remoteUser) []remoteUser {
	i, found := findRemote(all, u.Name)
	if found {
		return all
	}
	return slices.Insert(slices.Clone(all), i, u)
}

func (d *draft) addRemote(u remoteUser) {
	d.remote = maps.Clone(d.remote)
	d.remote[u.VPN] = withRemote(d.remote[u.VPN], u)
	d.put(u.key(), u)
}

func (d *draft) removeRemote(name string, which func(remoteUser) bool) {
	var left []remoteUser
	for _, u := range d.remote[name] {
		if which(u) {
			d.changes[u.key()] = nil
		} else {
			left = append(left, u)
		}
	}
	d.remote = maps.Clone(d.remote)
	if d.remote[name] = left; left == nil {
		delete(d.remote, name)
	}
}

// A ground is what a VPN, as it now is, offers its remote users.
type ground struct {
	vpn.VPN
	edges    []vpn.Node
	occupied roaming.Set
}

func groundOf(v vpn.VPN) ground { return ground{v, roaming.Edges(&v), roaming.Occupied(&v)} }

func (g ground) edge(name string) (vpn.Node, bool) {
	if i := slices.IndexFunc(g.edges, func(n vpn.Node) bool { return n.Name == name }); i >= 0 {
		return g.edges[i], true
	}
	return vpn.Node{}, false
}

// whyResting returns nothing for a user that has its place. Tenants read it, so it names no router.
func (g ground) whyResting(u remoteUser) (state, problem string) {
	const cure = "; remove the user, and add it again"
	if g.RemoteUsers != nil && g.RemoteUsers.Most == 0 {
		return api.PeerGone, "the network file allows the VPN no remote users any more"
	} else if n, ok := g.edge(u.Node); !ok {
		return api.PeerGone, "node " + u.Node + " has gone, or is no edge any more" + cure
	} else if n.Router != u.Router {
		return api.PeerMoved, "node " + u.Node + " has moved away from the endpoint in its file" + cure
	}
	for _, a := range u.Addresses {
		if p, ok := g.occupied.Find(a); ok {
			return api.PeerDisplaced, fmt.Sprintf("its address %v now lies in the VPN's %v%s", a, p, cure)
		}
	}
	return "", ""
}

// entrancesFor leaves the keys of other routers' users out.
func (g ground) entrancesFor(router string, users []remoteUser) (all []signal.Entrance) {
	if !slices.ContainsFunc(g.edges, func(n vpn.Node) bool { return n.Router == router }) {
		return nil
	}
	for _, u := range users {
		if state, _ := g.whyResting(u); state != "" {
			continue
		}
		i := slices.IndexFunc(all, func(e signal.Entrance) bool { return e.Node == u.Node })
		if i < 0 {
			i, all = len(all), append(all, signal.Entrance{VPN: g.Name, Node: u.Node})
		}
		told := signal.RemoteUser{Addresses: u.Addresses}
		if u.Router == router {
			all[i].Port, told.PublicKey = u.Port, u.PublicKey
		}
		all[i].Users = append(all[i].Users, told)
	}
	return all
}

func (c *controller) remoteUsersOn(router string) *signal.RemoteUsers {
	c.mu.Lock()
	c.advised = max(uint64(time.Now().UnixNano()), c.advised+1)
	own, rev, stored, adding := &signal.RemoteUsers{Version: c.advised}, c.running, c.roster.remote, maps.Clone(c.adding)
	c.mu.Unlock()
	for _, v := range rev.network.VPNs {
		users := stored[v.Name]
		if u, ok := adding[v.Name]; ok && u.Router == router {
			users = withRemote(users, u)
		}
		if len(users) > 0 && slices.ContainsFunc(v.Nodes, func(n vpn.Node) bool { return n.Router == router }) {
			own.All = append(own.All, groundOf(v).entrancesFor(router, users)...)
		}
	}
	return own
}

// startAdding has u's router told of it, until endAdding. It gives u the port of its
// node's other users or, if it is the first, the next free one. If the controller ends
// meanwhile, the router drops it.
func (c *controller) startAdding(u *remoteUser) (isFirst bool, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	taken := make(map[int]bool)
	for _, all := range append(slices.Collect(maps.Values(c.roster.remote)), slices.Collect(maps.Values(c.adding))) {
		for _, other := range all {
			if other.Router != u.Router {
				continue
			} else if other.VPN == u.VPN && other.Node == u.Node && other.Name != u.Name {
				u.Port = other.Port
				c.adding[u.VPN] = *u
				return false, nil
			}
			taken[int(other.Port)] = true
		}
	}
	for port := max(int(u.Port)+1, firstPeerPort); port <= math.MaxUint16; port++ {
		if !taken[port] {
			u.Port = uint16(port)
			c.adding[u.VPN] = *u
			return true, nil
		}
	}
	return false, refusal("node %s has no port left for remote users; choose another node", u.Node)
}

func (c *controller) endAdding(u remoteUser) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.adding, u.VPN)
}
