package rip

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	epoch = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

	netA = netip.MustParsePrefix("10.1.0.0/16")
	netB = netip.MustParsePrefix("10.2.0.0/16")
	netC = netip.MustParsePrefix("10.3.0.0/16")
)

func peer(link uint16) netip.AddrPort {
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte{192, 0, 2, byte(link)}), Port)
}

func link(id uint16, cost int) Link { return Link{id, peer(id).Addr(), cost} }

func subnet(i int) netip.Prefix {
	return netip.PrefixFrom(netip.AddrFrom4([4]byte{10, byte(i >> 8), byte(i), 0}), 24)
}

func subnets(n int) (prefixes []netip.Prefix) {
	for i := range n {
		prefixes = append(prefixes, subnet(i))
	}
	return prefixes
}

func response(entries ...entry) []byte { return message{commandResponse, entries}.encode() }

// A router is one Speaker on virtual time, whose neighbours the test plays.
type router struct {
	*Speaker
	t         testing.TB
	now, next time.Time
	changed   bool
	sent      []sent
}

type sent struct {
	Packet
	message
	at time.Time
}

func newRouter(t testing.TB, links []Link, own ...netip.Prefix) *router {
	r := &router{Speaker: New(1, 100), t: t, now: epoch}
	r.configure(links, own...)
	return r
}

// quietRouter returns a router that has finished the exchange with its
// neighbours, and will send nothing unprompted for 15 seconds.
func quietRouter(t testing.TB, links []Link, own ...netip.Prefix) *router {
	r := newRouter(t, links, own...)
	for _, l := range links {
		r.offer(l.ID, netC, infinity)
		r.offer(l.ID, netC, infinity)
	}
	r.wait(10 * time.Second)
	r.sent = nil
	return r
}

func (r *router) poll() {
	r.t.Helper()
	out, changed, next := r.Poll(r.now)
	if !next.After(r.now) {
		r.t.Fatalf("at %v, Poll asks to be called at %v", r.now, next)
	}
	r.next, r.changed = next, r.changed || changed
	for _, p := range out {
		m, err := decode(p.Data)
		if err != nil {
			r.t.Fatalf("sent %x: %v", p.Data, err)
		}
		r.sent = append(r.sent, sent{p, m, r.now})
	}
}

func (r *router) wait(d time.Duration) {
	end := r.now.Add(d)
	for !r.next.After(end) {
		r.now = r.next
		r.poll()
	}
	r.now = end
}

func (r *router) configure(links []Link, own ...netip.Prefix) {
	r.Configure(r.now, links, own)
	r.poll()
}

func (r *router) receive(link uint16, from netip.AddrPort, data []byte, want error) {
	r.t.Helper()
	if err := r.Receive(r.now, link, from, data); !errors.Is(err, want) {
		r.t.Fatalf("Receive: got %v, want %v", err, want)
	}
	r.poll()
}

func (r *router) offer(link uint16, p netip.Prefix, metric uint32) {
	r.t.Helper()
	r.receive(link, peer(link), response(newEntry(p, metric, 0)), nil)
}

// take returns the packets of one command sent so far, and forgets them all.
func (r *router) take(command byte) []sent {
	all := r.sent
	r.sent = nil
	return slices.DeleteFunc(all, func(s sent) bool { return s.command != command })
}

// wantSent checks the packets sent since the last check, each written as
// "link: request" or "link: prefix=metric ...".
func (r *router) wantSent(want ...string) {
	r.t.Helper()
	var got []string
	for _, s := range r.sent {
		words := []string{fmt.Sprintf("%d:", s.Link)}
		for _, e := range s.entries {
			if p, _ := e.prefix(); s.isTableRequest() {
				words = append(words, "request")
			} else {
				words = append(words, fmt.Sprintf("%v=%d", p, e.metric))
			}
		}
		got = append(got, strings.Join(words, " "))
	}
	if r.sent = nil; !slices.Equal(got, want) {
		r.t.Fatalf("sent %q, want %q", got, want)
	}
}

func (r *router) wantRoutes(want ...Route) {
	r.t.Helper()
	if got := r.Routes(); !slices.Equal(got, want) {
		r.t.Fatalf("routes are %v, want %v", got, want)
	}
}

func (r *router) wantChanged(want bool) {
	r.t.Helper()
	if r.changed != want {
		r.t.Fatalf("changed is %v, want %v", r.changed, want)
	}
	r.changed = false
}

var (
	oneLink  = []Link{link(1, 1)}
	twoLinks = []Link{link(1, 1), link(2, 1)}
)
