package bgp

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"time"

	gobgp "github.com/osrg/gobgp/v4/api"
	"github.com/osrg/gobgp/v4/pkg/apiutil"
	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"
	"github.com/osrg/gobgp/v4/pkg/server"

	"github.com/vns-router/vns/router/internal/wake"
	"github.com/vns-router/vns/vpn"
)

const (
	port         = 179
	connectRetry = 5 * time.Second
	restartTime  = 120 * time.Second // for which either end keeps the routes of one that restarts
	deferralTime = 10 * time.Second  // for which a node that has restarted waits to hear its neighbour out

	// GoBGP would drop a route with our own AS in silence, and so leave the one that it
	// replaces in our rib. This is as many times as it can be told to allow.
	ownASAllowed = 255

	bytesPerWeight = 512
)

// A peering is all that can't change without a new session.
type peering struct {
	vpn.Peering
	device           string
	table            uint32
	local, neighbour netip.Addr
}

func (p peering) family() packet.Family {
	if p.neighbour.Is4() {
		return packet.RF_IPv4_UC
	}
	return packet.RF_IPv6_UC
}

// identifier need only be 32 bits that are not all zero (RFC 6286).
func (p peering) identifier() netip.Addr {
	if p.local.Is4() {
		return p.local
	}
	a := p.local.As16()
	return netip.AddrFrom4([4]byte{198, 18, a[14], a[15]})
}

// A peer is a GoBGP server with one neighbour. Each has its own, since a server tells
// neighbours apart by address alone, and makes them all wait for one lock.
type peer struct {
	peering
	server    *server.BgpServer
	announced table // of its family
}

// startPeer returns a peer that neither connects nor answers before open.
func startPeer(ctx context.Context, p peering, log slog.Handler, events server.WatchEventMessageCallbacks) (*peer, error) {
	s := server.NewBgpServer(server.LoggerOption(slog.New(log), nil))
	go s.Serve()
	global := &gobgp.Global{Asn: p.LocalAS, RouterId: p.identifier().String(), ListenPort: port, BindToDevice: p.device}
	global.ListenAddresses, global.Families = []string{"0.0.0.0"}, []uint32{0}
	if p.neighbour.Is6() {
		global.ListenAddresses, global.Families = []string{"::"}, []uint32{1}
	}
	err := s.StartBgp(ctx, &gobgp.StartBgpRequest{Global: global})
	// A child that is being started holds the last peer's socket for a moment.
	for try := 0; try < 10 && err != nil; try++ {
		wake.Sleep(ctx, 200*time.Millisecond)
		err = s.StartBgp(ctx, &gobgp.StartBgpRequest{Global: global})
	}
	if err != nil {
		// The provider's own BGP daemon may have the port on all devices.
		slog.Warn("a BGP session can only call its neighbour", "device", p.device, "err", err)
		global.ListenPort = -1
		err = s.StartBgp(ctx, &gobgp.StartBgpRequest{Global: global})
	}
	if err == nil {
		err = s.WatchEvent(ctx, events, server.WatchPeer(), server.WatchUpdate(false, "", ""), server.WatchEor(false))
	}
	if err == nil {
		// The choosing is ours, so nothing that is heard need go on into GoBGP's own table.
		onlyLocal := &gobgp.Policy{Name: "local", Statements: []*gobgp.Statement{{
			Name:       "local",
			Conditions: &gobgp.Conditions{RouteType: gobgp.Conditions_ROUTE_TYPE_LOCAL},
			Actions:    &gobgp.Actions{RouteAction: gobgp.RouteAction_ROUTE_ACTION_ACCEPT},
		}}}
		err = errors.Join(s.AddPolicy(ctx, &gobgp.AddPolicyRequest{Policy: onlyLocal}),
			s.AddPolicyAssignment(ctx, &gobgp.AddPolicyAssignmentRequest{Assignment: &gobgp.PolicyAssignment{
				Name: "global", Direction: gobgp.PolicyDirection_POLICY_DIRECTION_IMPORT,
				Policies: []*gobgp.Policy{onlyLocal}, DefaultAction: gobgp.RouteAction_ROUTE_ACTION_REJECT,
			}}))
	}
	if err != nil {
		s.Stop()
		return nil, err
	}
	return &peer{peering: p, server: s}, nil
}

// open tells the neighbour, if restarting, to go on using the routes that it has.
func (p *peer) open(ctx context.Context, restarting bool) error {
	hold := uint64(p.Hold.Seconds())
	return p.server.AddPeer(ctx, &gobgp.AddPeerRequest{Peer: &gobgp.Peer{
		Conf:      &gobgp.PeerConf{NeighborAddress: p.neighbour.String(), PeerAsn: p.AS, AllowOwnAsn: ownASAllowed},
		Transport: &gobgp.Transport{LocalAddress: p.local.String(), BindInterface: p.device},
		Timers:    &gobgp.Timers{Config: &gobgp.TimersConfig{HoldTime: hold, KeepaliveInterval: hold / 3, ConnectRetry: uint64(connectRetry.Seconds())}},
		GracefulRestart: &gobgp.GracefulRestart{
			Enabled: true, LocalRestarting: restarting,
			RestartTime: uint32(restartTime.Seconds()), DeferralTime: uint32(deferralTime.Seconds()),
		},
		AfiSafis: []*gobgp.AfiSafi{{
			Config:            &gobgp.AfiSafiConfig{Family: apiutil.ToApiFamily(p.family().Afi(), p.family().Safi()), Enabled: true},
			MpGracefulRestart: &gobgp.MpGracefulRestart{Config: &gobgp.MpGracefulRestartConfig{Enabled: true}},
		}},
	}})
}

// announce makes the neighbour hear t's routes of its family, and no others.
func (p *peer) announce(t table) (changes int, err error) {
	t = maps.Clone(t)
	maps.DeleteFunc(t, func(prefix netip.Prefix, _ path) bool { return prefix.Addr().Is4() != p.neighbour.Is4() })
	var added, removed []*apiutil.Path
	for prefix, by := range t {
		if old, ok := p.announced[prefix]; !ok || !slices.Equal(old, by) {
			added = append(added, p.encode(prefix, by))
		}
	}
	for prefix := range p.announced {
		if _, ok := t[prefix]; !ok {
			removed = append(removed, p.encode(prefix, nil))
		}
	}
	if p.announced = t; added != nil {
		_, err = p.server.AddPath(apiutil.AddPathRequest{Paths: added})
	}
	if removed != nil {
		err = errors.Join(err, p.server.DeletePath(apiutil.DeletePathRequest{Paths: removed}))
	}
	return len(added) + len(removed), err
}

// encode leaves the next hop for GoBGP to fill in. Its constructors refuse only
// addresses that are not valid.
func (p *peer) encode(prefix netip.Prefix, by path) *apiutil.Path {
	nlri, _ := packet.NewIPAddrPrefix(prefix)
	nextHop, _ := packet.NewPathAttributeNextHop(netip.PrefixFrom(p.local, 0).Masked().Addr())
	var segments []packet.AsPathParamInterface
	if len(by) > 0 {
		segments = append(segments, packet.NewAs4PathParam(packet.BGP_ASPATH_ATTR_TYPE_SEQ, slices.Clone(by)))
	}
	return &apiutil.Path{Family: p.family(), Nlri: nlri, Attrs: []packet.PathAttributeInterface{
		packet.NewPathAttributeOrigin(packet.BGP_ORIGIN_ATTR_TYPE_IGP), packet.NewPathAttributeAsPath(segments), nextHop,
	}}
}

// decode takes the routes of one message, which have the same attributes.
func (p peering) decode(paths []*apiutil.Path) []update {
	var common update
	updates := make([]update, 0, len(paths))
	for _, x := range paths {
		nlri, ok := x.Nlri.(*packet.IPAddrPrefix)
		if !ok || x.Family != p.family() {
			continue
		}
		if x.Withdrawal {
			updates = append(updates, update{prefix: nlri.Prefix.Masked()})
			continue
		}
		if common.weight == 0 {
			common.path, common.weight = pathOf(x.Attrs), weightOf(x.Attrs)
		}
		common.prefix = nlri.Prefix.Masked()
		updates = append(updates, common)
	}
	return updates
}

func pathOf(attributes []packet.PathAttributeInterface) (by path) {
	for _, a := range attributes {
		if a, ok := a.(*packet.PathAttributeAsPath); ok {
			for _, segment := range a.Value {
				by = append(by, segment.GetAS()...)
			}
		}
	}
	return by
}

func weightOf(attributes []packet.PathAttributeInterface) int {
	size := 0
	for _, a := range attributes {
		if a.GetType() != packet.BGP_ATTR_TYPE_MP_REACH_NLRI { // which holds the prefixes themselves
			size += a.Len()
		}
	}
	return 1 + size/bytesPerWeight
}

func (p *peer) chatter(ctx context.Context) (c chatter) {
	_ = p.server.ListPeer(ctx, &gobgp.ListPeerRequest{}, func(x *gobgp.Peer) {
		received := x.GetState().GetMessages().GetReceived()
		c = chatter{received.GetKeepalive(), received.GetRefresh()}
	})
	return c
}

// dismiss begins to end the session, with words for the neighbour's operator (RFC 9003).
func (p *peer) dismiss(ctx context.Context, why string) error {
	return p.server.DisablePeer(ctx, &gobgp.DisablePeerRequest{Address: p.neighbour.String(), Communication: why})
}

// stop leaves the neighbour its routes if graceful.
func (p *peer) stop(graceful bool) {
	_ = p.server.StopBgp(context.Background(), &gobgp.StopBgpRequest{AllowGracefulRestart: graceful}) // it is running
	p.server.Stop()                                                                                   // for the goroutine of its BFD
}

// grace returns how long a neighbour asks that its routes outlive a session.
func (p peering) grace(capabilities []packet.ParameterCapabilityInterface) time.Duration {
	for _, c := range capabilities {
		if c, ok := c.(*packet.CapGracefulRestart); ok {
			for _, t := range c.Tuples {
				if packet.NewFamily(t.AFI, t.SAFI) == p.family() {
					return min(time.Duration(c.Time)*time.Second, restartTime)
				}
			}
		}
	}
	return 0
}
