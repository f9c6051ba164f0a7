package router

import (
	"cmp"
	"context"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/router/internal/bgp"
	"github.com/vns-router/vns/vrf"
)

// Routes reads a node's tables from the kernel, and says in the file's words
// where each route leads.
func (d inspector) Routes(_ context.Context, req *api.RoutesRequest) (*api.RoutesResponse, error) {
	n, err := d.last().node(req.Vpn, func(n *layout.Node) bool { return n.Name == req.Node })
	if err != nil {
		return nil, err
	}
	f, err := vrf.OpenFIB()
	if err != nil {
		return nil, err
	}
	defer f.Close()
	routes, err := f.Routes(slices.Compact([]uint32{n.Transit.Table, n.Access.Table})...)
	if err != nil {
		return nil, err
	}
	slices.SortStableFunc(routes, func(a, b vrf.Route) int {
		return cmp.Or(cmp.Compare(b.Table, a.Table), a.Prefix.Addr().Compare(b.Prefix.Addr()), cmp.Compare(a.Prefix.Bits(), b.Prefix.Bits()))
	})

	exits, state := exitsOf(n, d.failures()), d.routing.State(n.Transit.Table)
	origins := make(map[netip.Prefix]string)
	for _, source := range [][2]string{{bgp.Source, "bgp"}, {bgp.UserSource, "remote user"}} {
		for _, r := range d.routing.Learned(source[0], n.Transit.Table) {
			origins[r.Prefix] = source[1]
		}
	}
	response := new(api.RoutesResponse)
	for _, r := range routes {
		if r.Prefix.Addr().Is6() && !n.VPN.IPv6 || r.Device == n.Access.Device { // that is the node's own address
			continue
		}
		exit := exits[r.Device]
		out := &api.Route{Table: "access", Prefix: r.Prefix.String(), Device: r.Device, Origin: exit.direct, Via: exit.via}
		for i, path := range exit.paths {
			if i == 0 {
				out.Path = path
			} else {
				out.MorePaths = append(out.MorePaths, &api.Crossing{Routers: path})
			}
		}
		if r.Table == n.Transit.Table {
			out.Table = "transit"
		}
		if r.Blackhole {
			out.Origin = "blackhole"
		}
		if r.Gateway.IsValid() {
			out.Origin, out.Gateway = exit.routed, r.Gateway.String()
		}
		if out.Origin == string(n.VPN.Routing) {
			out.Cost, out.Alternate = state.Costs[r.Prefix], state.Alternates[r.Prefix].Peer
		}
		if origin := origins[r.Prefix]; origin != "" && r.Table == n.Access.Table && r.Device != "" {
			out.Origin = origin
		}
		response.Routes = append(response.Routes, out)
	}
	return response, nil
}

// An exit is what a route through one device means.
type exit struct {
	direct, routed string // the origin of a route without a gateway, and with one
	via            string
	paths          [][]string
}

func exitsOf(n *layout.Node, down spf.Failures) map[string]exit {
	exits := map[string]exit{"": {direct: "unreachable"}}
	for _, s := range n.Sites {
		exits[n.SiteDevice(s)] = exit{direct: "connected", routed: "static", via: s.Name}
	}
	for _, d := range n.Doors {
		if exits[d.Device] = (exit{routed: "import"}); d.IsExit {
			exits[d.Device] = exit{routed: "internet"}
		}
	}
	for _, t := range n.Tunnels {
		exits[t.Device] = exit{direct: "tunnel", via: t.Peer.Name}
	}
	for _, e := range n.Ends {
		inUse := down.InUse(n.VPN.ID, e.VirtualLink)
		if inUse == nil {
			inUse = e.Paths()[:1]
		}
		paths := make([][]string, len(inUse))
		for i, l := range inUse {
			if paths[i] = slices.Clone(l.Path); e.Peer == e.Between[0] {
				slices.Reverse(paths[i])
			}
		}
		exits[e.Device] = exit{"connected", string(n.VPN.Routing), e.Peer, paths}
	}
	return exits
}
