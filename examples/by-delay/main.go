// Command by-delay is a delegate that routes along the paths of least measured delay.
// Each node tells its neighbours its best path to every loopback, and times their answers.
//
//	go build -o bundle/ ./examples/by-delay
//	vns delegate deploy bank by-delay --routes --all-at-once --bundle bundle -- ./by-delay
package main

import (
	"encoding/json"
	"log"
	"net"
	"net/netip"
	"os"
	"slices"
	"time"

	"github.com/vishvananda/netlink"
)

const (
	port     = 4000
	interval = 500 * time.Millisecond
	silence  = 6 * interval // after which a neighbour is forgotten
)

// facts are those of $VNS_NODE that matter here.
type facts struct {
	Loopback netip.Addr
	Links    []struct {
		Peer netip.Addr `json:"peer_address"`
	}
}

type path struct {
	Nodes []netip.Addr // from the destination on; having them all rules out loops
	Delay time.Duration
}

// A message offers paths, or has none and answers an offer.
type message struct {
	Sent  time.Duration
	Paths []path
}

type neighbour struct {
	paths      []path
	heard      time.Time
	roundTrips []time.Duration // the last few, of which the least counts
}

type router struct {
	facts
	conn       *net.UDPConn
	start      time.Time
	neighbours map[netip.Addr]neighbour
	installed  map[netip.Addr]netip.Addr // each destination's gateway
}

func main() {
	conn, err := net.ListenUDP("udp4", &net.UDPAddr{Port: port})
	if err != nil {
		log.Fatal(err)
	}
	for r := (&router{conn: conn, start: time.Now(), neighbours: make(map[netip.Addr]neighbour)}); ; r.listen() {
		// Links come and go, so this is read each time.
		data, err := os.ReadFile(os.Getenv("VNS_NODE"))
		if err != nil || json.Unmarshal(data, &r.facts) != nil {
			log.Fatal("this must run as a delegate")
		}
		offer := message{time.Since(r.start), r.route()}
		for _, link := range r.Links {
			r.send(link.Peer, offer)
		}
	}
}

func (r *router) send(to netip.Addr, m message) {
	data, _ := json.Marshal(m)
	_, _ = r.conn.WriteToUDPAddrPort(data, netip.AddrPortFrom(to, port)) // a link may be down
}

func (r *router) listen() {
	_ = r.conn.SetReadDeadline(time.Now().Add(interval))
	for buffer := make([]byte, 1<<16); ; {
		size, from, err := r.conn.ReadFromUDPAddrPort(buffer)
		var m message
		if err != nil || json.Unmarshal(buffer[:size], &m) != nil {
			return
		}
		n := r.neighbours[from.Addr()]
		if m.Paths != nil {
			n.paths = m.Paths
			r.send(from.Addr(), message{Sent: m.Sent})
		} else {
			n.heard, n.roundTrips = time.Now(), append(n.roundTrips[max(0, len(n.roundTrips)-9):], time.Since(r.start)-m.Sent)
		}
		r.neighbours[from.Addr()] = n
	}
}

// route installs the quickest paths, as on any Linux machine, and returns them.
func (r *router) route() []path {
	best, gateways := make(map[netip.Addr]path), make(map[netip.Addr]netip.Addr)
	for gateway, n := range r.neighbours {
		for _, p := range n.paths {
			if time.Since(n.heard) > silence || slices.Contains(p.Nodes, r.Loopback) {
				continue
			}
			p = path{append(slices.Clip(p.Nodes), r.Loopback), p.Delay + slices.Min(n.roundTrips)/2}
			if other, ok := best[p.Nodes[0]]; !ok || p.Delay < other.Delay {
				best[p.Nodes[0]], gateways[p.Nodes[0]] = p, gateway
			}
		}
	}
	paths := []path{{Nodes: []netip.Addr{r.Loopback}}}
	for to, p := range best {
		err := netlink.RouteReplace(&netlink.Route{Dst: netlink.NewIPNet(to.AsSlice()), Gw: gateways[to].AsSlice()})
		if paths = append(paths, p); r.installed[to] != gateways[to] {
			log.Println(to, "by", gateways[to], "in", p.Delay, err)
		}
	}
	for to := range r.installed {
		if !gateways[to].IsValid() {
			log.Println(to, "is lost", netlink.RouteDel(&netlink.Route{Dst: netlink.NewIPNet(to.AsSlice())}))
		}
	}
	r.installed = gateways
	return paths
}
