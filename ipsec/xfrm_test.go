//go:build kernel

package ipsec

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/vpn"
)

func TestNewKeeperAdoptsSAs(t *testing.T) {
	t.Parallel()
	g := newRig(t, plans(t))
	g.west.check(g.west.agree(fromA))
	g.answering.Wait()
	g.carries()
	old := g.west.spis()

	g.ab.LosesNothing(func() {
		g.west.ChangesNothing("a new Keeper", func() {
			g.west.open()
			g.west.check(g.west.Apply(g.west.planned))
			if batches, _ := g.west.plan(time.Now()); len(batches) != 0 {
				t.Error("it wants new keys at once")
			}
		})
	})
	if keyed, err := g.west.Keyed(&g.west.planned.VPNs[0], "a", "b"); !keyed || err != nil || !slices.Equal(old, g.west.spis()) {
		t.Errorf("keyed: %v, %v; had %v, and now %v", keyed, err, old, g.west.spis())
	}

	g.west.check(g.west.agree(fromA))
	g.west.plan(time.Now().Add(linger))
	if now := g.west.spis(); len(now) != 2 || slices.Contains(old, now[0]) || slices.Contains(old, now[1]) {
		t.Errorf("a rekey after %v left %v", old, now)
	}
}

func TestLostSAIsAgreedAfresh(t *testing.T) {
	t.Parallel()
	g := newRig(t, plans(t))
	g.west.run()
	g.carries()
	sending := func() string { return spiText.FindString(g.west.sh("ip xfrm policy list dir out")) }
	for _, loss := range []string{
		"ip xfrm state flush",
		"ip xfrm state deleteall dst " + g.west.planned.VPNs[0].Nodes[0].Loopback.String(),
		"ip xfrm policy flush",
	} {
		old := sending()
		g.west.sh(loss)
		g.west.check(g.west.Apply(g.west.planned))
		kerneltest.Eventually(t, "new keys after "+loss, func() bool { now := sending(); return now != "" && now != old })
		g.carries()
	}
}

func TestRemovingTheVPNLeavesOnlyOthersSAs(t *testing.T) {
	t.Parallel()
	g := newRig(t, plans(t))
	const show = "ip xfrm state; ip xfrm policy"
	empty := &vpn.Plan{Router: "west"}
	g.west.check(g.west.Apply(empty))
	want := g.west.sh(`
		ip xfrm state add src 192.0.2.1 dst 192.0.2.2 proto esp spi 1000 mode tunnel if_id 7 aead 'rfc4106(gcm(aes))' 0x` + strings.Repeat("00", 20) + ` 128
		ip xfrm policy add src 10.0.0.0/8 dst 10.0.0.0/8 dir out if_id 7 tmpl src 192.0.2.1 dst 192.0.2.2 proto esp mode tunnel
		` + show)
	if strings.Count(want, "proto esp") != 2 {
		t.Fatalf("a tunnel without keys left something:\n%s", want)
	}
	for _, restart := range []bool{false, true} {
		g.west.check(g.west.Apply(g.west.planned))
		g.west.check(g.west.agree(fromA))
		g.west.check(g.west.agree(fromA))
		g.carries()
		if restart {
			g.west.open()
		}
		g.west.check(g.west.Apply(empty))
		if got := g.west.sh(show); got != want {
			t.Errorf("got:\n%swant:\n%s", got, want)
		}
	}
}
