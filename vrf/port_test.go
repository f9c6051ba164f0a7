//go:build kernel

package vrf

import (
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"github.com/vns-router/vns/internal/move"
)

func TestPortInOtherUseIsRefused(t *testing.T) {
	t.Parallel()
	// The second site must work whatever happens to the first.
	p := plan(t, "[10.1.1.1/24]", "[10.1.1.1/24], routes: {10.8.0.0/16: 10.1.1.254}",
		"", "      lab: {at: west, port: eth3, addresses: [10.3.1.1/24]}")
	for _, c := range []struct {
		name, port, want string
		commands         []string
	}{
		{"address", "eth2", "port eth2: it has the address 10.1.1.7/24", []string{"address add 10.1.1.7/24 dev eth2"}},
		{"IPv6 address", "eth2", "port eth2: it has the address 2001:db8::1/64", []string{"address add 2001:db8::1/64 dev eth2"}},
		{"VLAN", "eth2", "port eth2: it carries office, which has the address 203.0.113.1/24",
			[]string{"link add link eth2 name office type vlan id 7", "address add 203.0.113.1/24 dev office"}},
		{"bridge", "eth2", "port eth2: it is part of a bridge", []string{"link add br0 type bridge", "link set eth2 master br0"}},
		{"link's port in a bridge", "eth1", "port eth1: it is part of a bridge", []string{"link add br0 type bridge", "link set eth1 master br0"}},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := newRouter(t, ports...)
			show := batch("ip -o", "link show "+c.port, "address show "+c.port)
			noise := regexp.MustCompile(`state \w+|tentative`)
			r.Run(batch("ip", append(c.commands, "link set "+c.port+" up")...))
			before := r.Lines(show, noise)

			_, err := r.Check(p)
			wantError(t, err, c.want)
			wantError(t, r.try(p), c.want)
			if diff := cmp.Diff(before, r.Lines(show, noise)); diff != "" {
				t.Errorf("the port changed:\n%s", diff)
			}
			routes := r.Run("ip -4 route show table all")
			wantText(t, routes, "10.2.1.0/24 dev ve10-1")
			if c.port == "eth2" && strings.Contains(routes, "10.8.0.0/16") {
				t.Errorf("a customer's route leads out of the refused port:\n%s", routes)
			}
		})
	}
}

func TestMissingPortIsPassedOverUntilItComes(t *testing.T) {
	t.Parallel()
	r, p := newRouter(t, "eth1"), plan(t)
	r.ChangesNothing("Check", func() {
		if missing, err := r.Check(p); err != nil || !slices.Equal(missing, []string{"eth0", "eth2"}) {
			t.Errorf("got %v, %v; want eth0 and eth2 missing", missing, err)
		}
	})
	r.apply(p)
	r.Run(batch("ip", "link add eth0 type dummy", "link add eth2 type dummy"))
	r.apply(p)
	wantText(t, r.Run(batch("ip -d", "link", "route show table all")),
		"remote 198.51.100.2 local 198.51.100.1 dev eth0", "master va10-", "src 10.1.1.1")
}

func TestReleasedSitePortIsDown(t *testing.T) {
	t.Parallel()
	r := newRouter(t, ports...)
	before := r.Run("ip -br address show eth2")
	r.apply(plan(t))
	r.apply(plan(t, noVPNs...))
	if got := r.Run("ip -br address show eth2"); got != before {
		t.Errorf("got %q, want %q", got, before)
	}
}

func TestStagedRouterAnswersOnItsOldAndNewAddresses(t *testing.T) {
	t.Parallel()
	r, old := newRouter(t, ports...), plan(t)
	next := plan(t, "198.51.100.1/29, 198.51.100.2/29", "203.0.113.0/31, 203.0.113.1/31", "west:eth1", "west:eth3", "198.51.100.8/31, 198.51.100.9/31", "203.0.113.2/31, 203.0.113.3/31")
	r.apply(old)
	want, staged := r.state(), move.Toward(old, next)
	r.apply(staged)
	wantText(t, r.Run("ip -4 -o address show up"), "eth0    inet 198.51.100.1/29", "eth0    inet 203.0.113.0/31", "eth1    inet 198.51.100.8/31", "eth3    inet 203.0.113.2/31")
	r.ChangesNothing("the same again", func() { r.apply(staged) })
	r.apply(old)
	if got := r.state("link set eth3 down"); !slices.Equal(got, want) {
		t.Errorf("a change that was given up left:\n%s", strings.Join(got, "\n"))
	}
}
