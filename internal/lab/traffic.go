package lab

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/machine/namespace"
	"github.com/vns-router/vns/internal/traffic"
	"github.com/vns-router/vns/vpn"
)

// Traffic opens a call for one end of a flow, between the hosts of two sites of a VPN.
// It lasts as long as ctx.
func Traffic(ctx context.Context, home, vpnName string, site, peer vpn.Site, ipv6 bool) (api.TrafficStream, error) {
	req := request{Op: opTraffic, Where: vpnName + "/" + site.Name}
	for i, s := range []vpn.Site{site, peer} {
		addresses := HostAddresses(s)
		j := slices.IndexFunc(addresses, func(p netip.Prefix) bool { return p.Addr().Is6() == ipv6 })
		if j < 0 {
			return nil, fmt.Errorf("the subnet of site %s has no room for a host; widen it", s.Name)
		}
		req.Addresses[i] = addresses[j].Addr()
	}
	conn, _, err := call(ctx, home, req, io.Discard)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { conn.Close() })
	return trafficClient{conn, json.NewDecoder(conn)}, nil
}

type trafficClient struct {
	conn    net.Conn
	replies *json.Decoder
}

func (c trafficClient) Send(m *api.TrafficRequest) error { return send(c.conn, m) }

func (c trafficClient) Receive() (*api.TrafficResponse, error) {
	var r reply
	if c.replies.Decode(&r) != nil {
		return nil, errLost
	} else if r.Error != "" {
		return nil, errors.New(r.Error)
	}
	return r.Traffic, nil
}

type trafficCaller struct {
	conn     net.Conn
	requests *json.Decoder
}

func (c trafficCaller) Send(m *api.TrafficResponse) error { return send(c.conn, reply{Traffic: m}) }

func (c trafficCaller) Receive() (*api.TrafficRequest, error) {
	m := new(api.TrafficRequest)
	return m, c.requests.Decode(m)
}

func (s *supervisor) traffic(conn net.Conn, req request) error {
	if err := answer(conn, reply{}, nil); err != nil {
		return err
	}
	place := traffic.Place{Local: req.Addresses[0], Remote: req.Addresses[1], Enter: func(f func() error) error {
		// The rack is not held meanwhile, since a call may wait for its answer.
		var host *namespace.Namespace
		if err := s.rack.in(req.Where, func(ns *namespace.Namespace) error { host = ns; return nil }); err != nil {
			return err
		}
		return host.Do(f)
	}}
	err := traffic.Serve(context.Background(), trafficCaller{conn, json.NewDecoder(conn)}, func(*api.Flow) (traffic.Place, error) { return place, nil })
	if err != nil {
		return answer(conn, reply{}, err)
	}
	return nil
}
