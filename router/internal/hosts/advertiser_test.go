package hosts

import (
	"net/netip"
	"testing"
	"time"

	"github.com/mdlayher/ndp"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/vpn"
)

func solicitation(from netip.Addr) []byte {
	to := netip.IPv6LinkLocalAllRouters()
	m, _ := ndp.MarshalMessageChecksum(&ndp.RouterSolicitation{Options: []ndp.Option{&ndp.LinkLayerAddress{Direction: ndp.Source, Addr: []byte{2, 0, 0, 0, 0, 1}}}}, from, to)
	return wrapICMPv6(from, to, m)
}

func TestSolicitationsAreChecked(t *testing.T) {
	good, forwarded, damaged := solicitation(addr("fe80::2")), solicitation(addr("fe80::2")), solicitation(addr("fe80::2"))
	forwarded[7]--
	damaged[len(damaged)-1]++
	if !isSolicitation(good) {
		t.Error("a good one is refused")
	}
	for why, packet := range map[string][]byte{"forwarded": forwarded, "damaged": damaged, "short": good[:50], "anonymous with a MAC": solicitation(netip.IPv6Unspecified())} {
		if isSolicitation(packet) {
			t.Errorf("one that is %s is taken", why)
		}
	}
}

func TestAdvertisementsAreNeitherLateNorFrequent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var s schedule
		now := epoch
		s.sent(now)
		for _, pause := range rapid.SliceOf(rapid.Int64Range(0, int64(20*time.Minute))).Draw(t, "pauses") {
			for now = now.Add(time.Duration(pause)); !s.next.After(now); s.sent(s.next) {
				if gap := s.next.Sub(s.last); gap < leastGap || gap > longestInterval {
					t.Fatalf("a gap of %v", gap)
				}
			}
			if s.solicited(now); s.next.Sub(now) > leastGap+longestDelay {
				t.Fatalf("an answer takes %v", s.next.Sub(now))
			}
		}
	})
}

func TestPrefixesAreWithdrawnForAWhile(t *testing.T) {
	var before, after vpn.Site
	for i := range byte(40) {
		before.Addresses = append(before.Addresses, netip.PrefixFrom(netip.AddrFrom16([16]byte{0xfd, 5: i, 15: 1}), 64-int(i%2)))
	}
	after.Addresses = before.Addresses[:10]
	told := advertised{}.updated(epoch, before).updated(epoch, after)
	for age, want := range map[time.Duration]int{time.Hour: 30, 2 * time.Hour: 0} {
		counts := make(map[time.Duration]int)
		for _, m := range told.updated(epoch.Add(age), after).messages(routerLifetime, nil, 1400) {
			if data, err := ndp.MarshalMessage(m); err != nil || len(data) > 1240 {
				t.Fatalf("%d bytes, %v", len(data), err)
			}
			for _, o := range m.Options {
				if p, ok := o.(*ndp.PrefixInformation); ok {
					if counts[p.PreferredLifetime]++; !p.OnLink || p.AutonomousAddressConfiguration != (p.PrefixLength == 64) {
						t.Errorf("wrong flags: %+v", p)
					}
				}
			}
		}
		if counts[0] != want || counts[preferredLifetime] != 10 {
			t.Errorf("after %v, prefixes by lifetime are %v", age, counts)
		}
	}
}
