package controller

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/text/unicode/norm"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/roaming"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
	"github.com/vns-router/vns/vpn"
)

const portsTried = 8 // for a node's first user, since other programs on its router may have some

func (u remoteUser) describe() *api.Peer {
	return &api.Peer{
		Name: u.Name, Node: u.Node, Addresses: texts(u.Addresses), PublicKey: base64.StdEncoding.EncodeToString(u.PublicKey),
		Added: stamp(u.Added), State: api.PeerReady,
	}
}

func texts[T fmt.Stringer](values []T) (all []string) {
	for _, v := range values {
		all = append(all, v.String())
	}
	return all
}

// AddPeer implements [api.ControllerHandler].
func (c *controller) AddPeer(ctx context.Context, req *api.AddPeerRequest) (*api.AddPeerResponse, error) {
	rev := c.current()
	v, err := rev.vpn(req.Vpn)
	if err != nil {
		return nil, err
	}
	allowance, g := c.allowanceOf(v.Name), groundOf(v)
	allowance.addingPeer.Lock()
	defer allowance.addingPeer.Unlock()
	u, err := g.newUser(c.who().remote[v.Name], req)
	if err != nil {
		return nil, err
	}
	router, err := rev.router(u.Router)
	if err == nil && callerOf(ctx).role == tenant {
		err = allowance.addPeer()
	}
	if err != nil {
		return nil, err
	}
	if err = c.tryPeer(ctx, router, &u); err == nil {
		err = c.keepPeer(ctx, v, u)
	}
	if c.endAdding(u); err != nil {
		go c.adviseDeployments(c.routersOf([]vpn.Node{{Router: u.Router}})) // no need to wait for one that is away
		return nil, err
	}

	host := cmp.Or(req.Endpoint, router.Endpoint, router.Address.String())
	address, _ := netip.ParseAddr(host) // a name has none
	added := &api.AddPeerResponse{
		Peer: u.describe(), NodeKey: u.NodeKey, Endpoint: net.JoinHostPort(host, fmt.Sprint(u.Port)),
		AllowedIps: texts(roaming.Allowed(&v, u.Addresses, address.Unmap())), Mtu: uint32(roaming.MTU(&v)),
	}
	added.File = added.WGQuick("")
	heard := c.entrancesOf(c.term, v, g.edges)
	for _, n := range g.edges {
		if heard[n.Router] == nil {
			added.Behind = append(added.Behind, n.Name)
		}
	}
	return added, nil
}

// newUser settles all but the port and the node's key.
func (g ground) newUser(others []remoteUser, req *api.AddPeerRequest) (remoteUser, error) {
	u := remoteUser{VPN: g.Name, Name: norm.NFC.String(req.Name), Added: time.Now().UTC()}
	key, err := api.ParsePublicKey(req.PublicKey)
	if err = cmp.Or(vpn.CheckName(u.Name), err); err == nil && req.Endpoint != "" {
		err = api.CheckEndpoint(req.Endpoint)
	}
	if err != nil {
		return u, connect.NewError(connect.CodeInvalidArgument, err)
	}
	u.PublicKey, _ = base64.StdEncoding.DecodeString(key)
	n, err := findNode(g.VPN, req.Node)
	if err != nil {
		return u, err
	}
	if _, ok := g.edge(n.Name); !ok {
		return u, refusal(`node %s is no edge of vpn %q, so it has no keys; choose one with a site, or give the VPN "remote_users: {at: [%[1]s]}" in the network file`, n.Name, g.Name)
	}
	u.Node, u.Router = n.Name, n.Router

	settings, taken := roaming.Settings(&g.VPN), make(map[netip.Addr]bool)
	for _, other := range others {
		if other.Name == u.Name {
			return u, refusal("vpn %q has a remote user %q already; choose another name, or first run `vns peer remove %[1]s %[2]s`", g.Name, u.Name)
		} else if bytes.Equal(other.PublicKey, u.PublicKey) {
			return u, refusal("remote user %q has that public key already; each needs its own", other.Name)
		}
		for _, a := range other.Addresses {
			taken[a] = true
		}
	}
	if len(others) >= settings.Most {
		return u, refusal(`vpn %q may have %d remote users, and has %d; remove one, or raise "max_users" under "remote_users" in the network file`, g.Name, settings.Most, len(others))
	}
	for _, pool := range settings.Addresses {
		a, ok := roaming.Lowest(pool, g.occupied, taken)
		if !ok {
			return u, refusal(`vpn %q has no free address in %v; remove a user, or give it other "addresses" under "remote_users" in the network file`, g.Name, pool)
		}
		u.Addresses = append(u.Addresses, a)
	}
	if u.Addresses == nil {
		return u, refusal(`vpn %q carries no IPv6; give it IPv4 "addresses" under "remote_users" in the network file`, g.Name)
	}
	return u, nil
}

// tryPeer has u's router let it in, and fills in the port and the node's key. Its errors
// of that router have the code that is hidden from tenants.
func (c *controller) tryPeer(ctx context.Context, router vpn.Router, u *remoteUser) error {
	cannot := func(format string, args ...any) error {
		return connect.NewError(connect.CodeUnavailable, fmt.Errorf("router %q %s\nnothing was changed", router.Name, fmt.Sprintf(format, args...)))
	}
	if !c.who().members[router.Name].joined() {
		return cannot("has not joined; start `vns router` on it")
	}
	ctx, cancel := context.WithTimeout(ctx, answerTimeout)
	defer cancel()
	for try := 1; ; try++ {
		isFirst, err := c.startAdding(u)
		if err != nil {
			return err
		}
		answer, err := c.entrancesOn(ctx, router, u.VPN)
		e := entranceOf(answer, u.Node)
		switch {
		case connect.CodeOf(err) == connect.CodeUnimplemented:
			return cannot("runs a release that is too old for remote users; upgrade it")
		case err != nil:
			return cannot("does not answer (%s); see `vns status`", rpc.Reason(err))
		case e.GetPortTaken() && isFirst && try < portsTried:
		case e.GetPortTaken():
			return cannot("can't have UDP port %d; end the program there that has it", u.Port)
		case e.GetProblem() != "":
			return cannot("can't let the user in: %s", e.Problem)
		case e.GetPublicKey() == u.describe().PublicKey:
			return refusal("that is the public key of node %s; give the user's own", u.Node)
		case !admits(e, *u) || e.Port != uint32(u.Port):
			return cannot("has not set node %s up yet; see `vns status`", u.Node)
		default:
			u.NodeKey = e.PublicKey
			return nil
		}
	}
}

func (c *controller) keepPeer(ctx context.Context, v vpn.VPN, u remoteUser) error {
	return c.write(ctx, func(d *draft) error {
		now, err := c.current().vpn(v.Name)
		if state, _ := groundOf(now).whyResting(u); err != nil || now.ID != v.ID || state != "" {
			return connect.NewError(connect.CodeAborted, fmt.Errorf("the provider has changed vpn %q meanwhile; try again", v.Name))
		}
		d.addRemote(u)
		d.log("peer add", "%s of vpn %s, at node %s, with %s and key %s", u.Name, v.Name, u.Node, strings.Join(texts(u.Addresses), ", "), u.describe().PublicKey)
		return nil
	})
}

// entrancesOn brings a router's remote users up to date, and asks how a VPN's stand.
func (c *controller) entrancesOn(ctx context.Context, r vpn.Router, name string) (*api.EntrancesResponse, error) {
	// A router that is failing at something else says so, but has heeded.
	if _, err := c.routers.peer(r).Advise(ctx, signal.Advice{Busy: true, RemoteUsers: c.remoteUsersOn(r.Name)}); err != nil && !rpc.Refused(err) {
		return nil, err
	}
	return c.routers.inspector(r).Entrances(ctx, &api.PeersRequest{Vpn: name})
}

// entrancesOf does that for the routers of some nodes, and returns the answers by router.
func (c *controller) entrancesOf(ctx context.Context, v vpn.VPN, nodes []vpn.Node) map[string]*api.EntrancesResponse {
	return c.hearFrom(ctx, nodes, func(ctx context.Context, r vpn.Router) (*api.EntrancesResponse, error) {
		return c.entrancesOn(ctx, r, v.Name)
	})
}

func (c *controller) hearFrom(ctx context.Context, nodes []vpn.Node, ask func(context.Context, vpn.Router) (*api.EntrancesResponse, error)) map[string]*api.EntrancesResponse {
	ctx, cancel := context.WithTimeout(ctx, reportTimeout)
	defer cancel()
	routers, heard := c.routersOf(nodes), make(map[string]*api.EntrancesResponse)
	for i, answer := range callEach(routers, func(r vpn.Router) *api.EntrancesResponse { answer, _ := ask(ctx, r); return answer }) {
		heard[routers[i].Name] = answer
	}
	return heard
}

func entranceOf(answer *api.EntrancesResponse, node string) *api.Entrance {
	for _, e := range answer.GetEntrances() {
		if e.Node == node {
			return e
		}
	}
	return nil
}

func admits(e *api.Entrance, u remoteUser) bool {
	key := u.describe().PublicKey
	return slices.ContainsFunc(e.GetPeers(), func(p *api.Peer) bool { return p.PublicKey == key })
}

// Peers implements [api.ControllerHandler].
func (c *controller) Peers(ctx context.Context, req *api.PeersRequest) (*api.PeersResponse, error) {
	v, err := c.current().vpn(req.Vpn)
	if err != nil {
		return nil, err
	}
	g, users := groundOf(v), c.who().remote[v.Name]
	nodes := slices.DeleteFunc(slices.Clone(g.edges), func(n vpn.Node) bool {
		return !slices.ContainsFunc(users, func(u remoteUser) bool { return u.Node == n.Name })
	})
	heard := c.hearFrom(ctx, nodes, func(ctx context.Context, r vpn.Router) (*api.EntrancesResponse, error) {
		return c.routers.inspector(r).Entrances(ctx, &api.PeersRequest{Vpn: v.Name})
	})
	live := make(map[string]*api.Peer) // by key
	for _, n := range nodes {
		for _, p := range entranceOf(heard[n.Router], n.Name).GetPeers() {
			live[p.PublicKey] = p
		}
	}
	list := new(api.PeersResponse)
	for _, u := range users {
		p, e := u.describe(), entranceOf(heard[u.Router], u.Node)
		seen := live[p.PublicKey]
		p.LastHandshake, p.Received, p.Sent = seen.GetLastHandshake(), seen.GetReceived(), seen.GetSent()
		switch state, problem := g.whyResting(u); {
		case state != "":
			p.State, p.Problem = state, problem
		case heard[u.Router] == nil:
			p.State, p.Problem = api.Unknown, "node "+u.Node+" does not answer"
		case seen == nil || e.GetProblem() != "":
			p.State, p.Problem = api.Failing, "node "+u.Node+" does not let it in; the provider's `vns status` says why"
		case e.GetPublicKey() != u.NodeKey:
			p.State, p.Problem = api.PeerStale, fmt.Sprintf("node %s has a new key; its file needs PublicKey = %s", u.Node, e.GetPublicKey())
		}
		list.Peers = append(list.Peers, p)
	}
	return list, nil
}

// RemovePeer implements [api.ControllerHandler].
func (c *controller) RemovePeer(ctx context.Context, req *api.RemovePeerRequest) (*api.RemovePeerResponse, error) {
	v, err := c.current().vpn(req.Vpn)
	if err != nil {
		return nil, err
	}
	var u remoteUser
	err = c.write(ctx, func(d *draft) error {
		i, found := findRemote(d.remote[v.Name], norm.NFC.String(req.Name))
		if !found {
			return connect.NewError(connect.CodeNotFound, fmt.Errorf("vpn %q has no remote user %.80q; see `vns peer list %[1]s`", v.Name, req.Name))
		}
		u = d.remote[v.Name][i]
		d.removeRemote(v.Name, func(other remoteUser) bool { return other.Name == u.Name })
		d.log("peer remove", "%s of vpn %s", u.Name, v.Name)
		return nil
	})
	if err != nil {
		return nil, err
	}
	// Its node may have left a router that has been away since.
	answer := c.entrancesOf(c.term, v, append(roaming.Edges(&v), vpn.Node{Router: u.Router}))[u.Router]
	removed, e := new(api.RemovePeerResponse), entranceOf(answer, u.Node)
	if answer == nil && c.who().members[u.Router].joined() || admits(e, u) {
		removed.StillAt = u.Node
	}
	return removed, nil
}
