package router

import (
	"context"
	"encoding/json"
	"errors"
	"net/netip"
	"sync"
	"time"

	"connectrpc.com/connect"
	"github.com/vishvananda/netlink"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/qos"
	"github.com/vns-router/vns/router/internal/classes"
	"github.com/vns-router/vns/vpn"
)

// A classRouter is the [classes.Router] and the [clerk.Router], and takes other routers' copies.
type classRouter struct {
	*daemon
	routes *netlink.Handle
	conns  sync.Map // a *rpc.Conn for each vpn.Router
}

func (r *classRouter) close() {
	r.routes.Close()
	for _, conn := range r.conns.Range {
		conn.(*rpc.Conn).Close()
	}
}

func (r *classRouter) Adjust(p *vpn.Plan, l *layout.Layout, id uint16) (again bool, err error) {
	r.renewTrees(p)
	err = r.shaper.Adjust(p, l, id)
	for _, n := range l.Nodes {
		if n.VPN.ID == id {
			r.keys.Adjust(n)
			err = errors.Join(err, r.wireguard.Adjust(n))
		}
	}
	return r.shaper.Draining(), err
}

func (r *classRouter) Unkeyed(n *layout.Node, peer string) uint64 {
	return r.keeperOf(n.VPN.Encryption).Unkeyed(n.VPN, n.Name, peer)
}

func (r *classRouter) Paths(id uint16, l *vpn.VirtualLink) []vpn.VirtualLink {
	return r.failures().InUse(id, l)
}

func (r *classRouter) IsUp(n *layout.Node, e *layout.End) bool {
	return r.failures().Of(n.VPN.ID, e.VirtualLink) != spf.Cut
}

func (r *classRouter) Desk(n *layout.Node) class.Desk { return r.classes.Desk(n) }

func (r *classRouter) Counters() ([]qos.Counter, error) { return r.counters(r.last().Plan) }

func (r *classRouter) Gateways(n *layout.Node, to netip.Addr) (all []netip.Addr) {
	// While routing writes a batch, the kernel gives only the number of a route's nexthop.
	for range 20 {
		routes, err := r.routes.RouteGetWithOptions(to.AsSlice(), &netlink.RouteGetOptions{VrfName: n.Transit.Device, FIBMatch: true})
		if err != nil || len(routes) == 0 {
			return nil
		}
		for _, path := range append(routes[0].MultiPath, &netlink.NexthopInfo{LinkIndex: routes[0].LinkIndex, Gw: routes[0].Gw}) {
			if path.LinkIndex != 0 {
				all = append(all, kernel.Addr(path.Gw))
			}
		}
		if all != nil {
			break
		}
		time.Sleep(5 * time.Millisecond)
	}
	return all
}

func (r *classRouter) Send(ctx context.Context, to vpn.Router, c classes.Copy) error {
	data, err := json.Marshal(c)
	if err != nil {
		return err
	}
	kept, _ := r.conns.LoadOrStore(to, rpc.NewConn(r.self, pki.Identity{Role: pki.Router, Name: to.Name}, netip.AddrPortFrom(to.Address, rpc.RouterPort).String(), rpc.Dial))
	conn := kept.(*rpc.Conn)
	_, err = api.NewClassesClient(conn.Client, conn.URL, rpc.Limit, connect.WithSendGzip()).Copy(ctx, &api.CopyRequest{Json: data})
	return err
}

// Copy implements [api.ClassesHandler].
func (r *classRouter) Copy(ctx context.Context, req *api.CopyRequest) (*api.CopyResponse, error) {
	var c classes.Copy
	if err := json.Unmarshal(req.Json, &c); err != nil {
		return nil, err
	}
	return &api.CopyResponse{}, r.classes.Take(ctx, rpc.Caller(ctx), c)
}
