package rsvp

import (
	"fmt"
	"maps"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/class/classtest"
	"github.com/vns-router/vns/vpn"
)

// a–b–d and a–c–d join again, and go on to e.
const file = `
version: 1
routers: {r: {}}
vpns:
  v:
    signaling: rsvp
    encryption: ipsec
    nodes: {a: {router: r}, b: {router: r}, c: {router: r}, d: {router: r}, e: {router: r}}
    links:
      - {between: [a, b], bandwidth: 10Mbit}
      - {between: [b, d], bandwidth: 4Mbit}
      - {between: [a, c], bandwidth: 10Mbit}
      - {between: [c, d], bandwidth: 3Mbit}
      - {between: [d, e], bandwidth: 8Mbit}
    sites:
      hq: {at: a, addresses: [10.1.1.1/24]}
      lab: {at: a, addresses: [10.3.1.1/24]}
      branch: {at: e, addresses: [10.2.1.1/24]}
`

// A network runs on virtual time, and a packet takes a millisecond.
type network struct {
	t        failer
	now      time.Time
	desks    map[string]*classtest.Desk
	speakers map[string]*Speaker // nil while a daemon is away
	due      map[string]time.Time
	flying   []flight
	lose     func(from, to string, m *message) bool
	atHosts  []Packet
	sent     map[kind]int
}

type failer interface {
	Helper()
	Fatalf(string, ...any)
}

type flight struct {
	to string
	Packet
}

func eachEncryption(t *testing.T, f func(*network)) {
	for _, e := range []string{"ipsec", "none"} {
		t.Run(e, func(t *testing.T) { f(newNetwork(t, strings.Replace(file, "ipsec", e, 1))) })
	}
}

func newNetwork(t failer, file string) *network {
	n := &network{t: t, now: time.Unix(1e9, 0), desks: make(map[string]*classtest.Desk), speakers: make(map[string]*Speaker), due: make(map[string]time.Time), sent: make(map[kind]int)}
	for _, node := range classtest.Nodes(file) {
		n.desks[node.Name] = new(classtest.Desk).Replan(node)
		n.restart(node.Name)
	}
	n.route("a>b b>d c>d d>e")
	return n
}

func (n *network) restart(name string) {
	n.due[name], n.speakers[name] = n.now, New(n.now, n.desks[name], func(p Packet) {
		m, err := decode(p.Data)
		if err != nil {
			n.t.Fatalf("%s sends what can't be read: %v", name, err)
		}
		n.sent[m.kind]++
		b := n.desks[name].Book()
		to := b.SiteOf(p.To).Node
		if p.Link != 0 {
			to = b.End(p.Link).Peer
		}
		if to == name {
			n.atHosts = append(n.atHosts, p)
		} else if n.lose == nil || !n.lose(name, to, m) {
			n.flying = append(n.flying, flight{to, p})
		}
	})
}

func (n *network) apply(file string) {
	for _, node := range classtest.Nodes(file) {
		n.desks[node.Name].Replan(node)
		n.due[node.Name] = n.now
	}
}

// route sets all hops that lead to e.
func (n *network) route(hops string) {
	for name, d := range n.desks {
		var links []uint16
		for _, e := range d.Book().Ends {
			if slices.Contains(strings.Fields(hops), name+">"+e.Peer) {
				links = append(links, e.Number)
			}
		}
		d.Routes = map[netip.Addr][]uint16{n.desks["e"].Book().Loopback: links, netip.MustParseAddr("10.2.1.1"): links, netip.MustParseAddr("2001:db8:2::1"): links, receiver: links, receiver6: links}
	}
}

func (n *network) run(d time.Duration) {
	for end := n.now.Add(d); n.now.Before(end); {
		arriving := n.flying
		n.flying = nil
		for _, f := range arriving {
			if s := n.speakers[f.to]; s != nil {
				s.Receive(n.now, f.Packet)
				n.due[f.to] = n.now
			}
		}
		next := end
		for name, s := range n.speakers {
			if s != nil && !n.due[name].IsZero() && !n.now.Before(n.due[name]) {
				n.due[name] = s.Tick(n.now)
			}
			if s != nil {
				next = earlier(next, n.due[name])
			}
		}
		if n.now = n.now.Add(time.Millisecond); n.flying == nil && next.After(n.now) {
			n.now = next
		}
	}
}

func (n *network) try(match string, rate vpn.Rate, edits ...func(*class.Added)) (string, error) {
	a := class.Added{Class: vpn.Class{Match: new(vpn.Match), Rate: vpn.Share{Rate: rate}}, Order: &class.Order{From: "hq", To: "branch"}}
	if err := a.Match.UnmarshalText([]byte(match)); err != nil {
		n.t.Fatalf("%v", err)
	}
	for _, edit := range edits {
		edit(&a)
	}
	n.due["a"] = n.now
	return n.speakers["a"].Reserve(n.now, a)
}

func (n *network) reserve(match string, rate vpn.Rate, edits ...func(*class.Added)) string {
	n.t.Helper()
	id, err := n.try(match, rate, edits...)
	if err != nil {
		n.t.Fatalf("%v", err)
	}
	n.run(100 * time.Millisecond)
	return id
}

func (n *network) release(id string) {
	n.due["a"] = n.now
	n.speakers["a"].Release(n.now, id)
}

// held lists the hops that have a reservation, or for "" any.
func (n *network) held(id string) string {
	var hops []string
	for _, name := range slices.Sorted(maps.Keys(n.desks)) {
		b := n.desks[name].Book()
		for _, a := range b.Added {
			for _, link := range a.Links {
				if id == "" || a.Name == id {
					hops = append(hops, name+">"+b.End(link).Peer)
				}
			}
		}
	}
	return strings.Join(hops, " ")
}

func (n *network) expect(id, hops, standing string) {
	n.t.Helper()
	if got := fmt.Sprint(n.speakers["a"].Standing(id)); n.held(id) != hops || got != standing {
		n.t.Fatalf("it is held on %q and stands %q; want %q and %q", n.held(id), got, hops, standing)
	}
}

func (n *network) expectNothing() {
	n.t.Helper()
	for name, s := range n.speakers {
		if left := n.desks[name].Book().Added; len(left) > 0 || s != nil && len(s.trunks)+len(s.senders)+len(s.hosted) > 0 {
			n.t.Fatalf("%s still has classes %v, or state", name, left)
		}
	}
}

const active = "<nil>"
