//go:build kernel

package bgp

import (
	"net"
	"strings"
	"testing"
	"time"

	packet "github.com/osrg/gobgp/v4/pkg/packet/bgp"

	"github.com/vns-router/vns/internal/kerneltest"
)

// These neighbours do what BIRD would not. Each can restart gracefully, and has announced a prefix.
func TestNeighbourThatMisbehaves(t *testing.T) {
	t.Parallel()
	const route = "10.8.0.0/24 via 10.5.0.2 on odd"
	far := kerneltest.Namespace(t)
	ip(t, "link add vrf9 up type vrf table 9\nlink add odd up master vrf9 type veth peer name odd netns "+far.Name+"\naddress add 10.5.0.1/30 dev odd")
	far.Run("ip link set odd up; ip address add 10.5.0.2/30 dev odd")
	send := func(conn net.Conn, messages ...*packet.BGPMessage) {
		for _, m := range messages {
			data, _ := m.Serialize()
			_, _ = conn.Write(data) // the node may have had enough
		}
	}
	for _, c := range []struct {
		name, hold, finding, routes string
		do                          func(net.Conn)
	}{
		{"restarts", "90s", "the neighbour is restarting", route, func(conn net.Conn) { conn.Close() }},
		{"falls silent", "3s", "the neighbour fell silent", "", func(net.Conn) {}},
		{"asks for all routes again and again", "90s", "asked for all routes more than", "", func(conn net.Conn) {
			for range 3 * refreshesAtOnce {
				send(conn, packet.NewBGPRouteRefreshMessage(packet.AFI_IP, 0, packet.SAFI_UNICAST))
			}
		}},
	} {
		t.Run(c.name, func(t *testing.T) {
			west := newNetwork(t, realDevice).start("west")
			west.apply(compile(t, file, "port: hq", "port: odd", "max_prefixes: 5", "hold: "+c.hold))
			var conn net.Conn
			kerneltest.Eventually(t, "the node's OPEN", func() bool {
				var err error
				if far.Do(func() { conn, err = net.DialTimeout("tcp", "10.5.0.1:179", time.Second) }); err == nil {
					if _, err = conn.Read(make([]byte, 1024)); err != nil {
						conn.Close()
					}
				}
				return err == nil
			})
			defer conn.Close()
			open, _ := packet.NewBGPOpenMessage(65001, 90, address("10.5.0.2"), []packet.OptionParameterInterface{
				packet.NewOptionParameterCapability([]packet.ParameterCapabilityInterface{
					packet.NewCapMultiProtocol(packet.RF_IPv4_UC), packet.NewCapRouteRefresh(), packet.NewCapFourOctetASNumber(65001),
					packet.NewCapGracefulRestart(false, false, 120, []*packet.CapGracefulRestartTuple{packet.NewCapGracefulRestartTuple(packet.RF_IPv4_UC, true)}),
				}),
			})
			announced := (&peer{peering: peering{local: address("10.5.0.2")}}).encode(prefix("10.8.0.0/24"), path{65001})
			announced.Attrs[2], _ = packet.NewPathAttributeNextHop(address("10.5.0.3")) // which is passed over
			send(conn, open, packet.NewBGPKeepAliveMessage(), packet.NewBGPUpdateMessage(nil, announced.Attrs, []packet.PathNLRI{{NLRI: announced.Nlri}}))
			await(t, route, west.routes)

			c.do(conn)
			kerneltest.Eventually(t, c.finding, func() bool { return strings.Contains(west.findings(), c.finding) })
			acme := west.customer(10, "acme")
			acme.mu.Lock()
			acme.step()
			acme.mu.Unlock()
			if got := west.routes(); got != c.routes {
				t.Errorf("got the routes %q, want %q", got, c.routes)
			}
		})
	}
}
