package hosts

import (
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/insomniacslk/dhcp/dhcpv4"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/vpn"
)

var (
	addr   = netip.MustParseAddr
	prefix = netip.MustParsePrefix
	epoch  = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
)

// office can lease .3, .5 and .6.
func office() vpn.Site {
	return vpn.Site{
		Name: "hq", Port: "site0", Addresses: []netip.Prefix{prefix("10.1.1.1/24"), prefix("2001:db8:1::1/64")},
		Routes: []vpn.SiteRoute{{Prefix: prefix("10.8.0.0/16"), Gateway: addr("10.1.1.2")}},
		DNS:    []netip.Addr{addr("10.1.1.4"), addr("2001:db8:1::53")},
		DHCP:   &vpn.DHCP{First: addr("10.1.1.1"), Last: addr("10.1.1.6"), Lease: time.Hour},
	}
}

func message(kind dhcpv4.MessageType, host int, server, wish, has string) *dhcpv4.DHCPv4 {
	m, _ := dhcpv4.New(dhcpv4.WithMessageType(kind), dhcpv4.WithHwAddr(net.HardwareAddr{2, 0, 0, 0, byte(host >> 8), byte(host)}))
	if server != "" {
		m.UpdateOption(dhcpv4.OptServerIdentifier(net.ParseIP(server)))
	}
	if wish != "" {
		m.UpdateOption(dhcpv4.OptRequestedIPAddress(net.ParseIP(wish)))
	}
	if has != "" {
		m.ClientIPAddr = net.ParseIP(has)
	}
	return m
}

const (
	discover = dhcpv4.MessageTypeDiscover
	request  = dhcpv4.MessageTypeRequest
	decline  = dhcpv4.MessageTypeDecline
	release  = dhcpv4.MessageTypeRelease
	inform   = dhcpv4.MessageTypeInform
)

func TestDHCPDialogue(t *testing.T) {
	const us = "10.1.1.1"
	d, now := newDHCPServer(office(), 1400, nil), epoch
	for _, step := range []struct {
		why   string
		after time.Duration
		m     *dhcpv4.DHCPv4
		want  string
	}{
		{"the node and the gateway are passed over", 0, message(discover, 1, "", "", ""), "OFFER to 10.1.1.3"},
		{"so are an offer and the name server", 0, message(discover, 2, "", "10.1.1.3", ""), "OFFER to 10.1.1.5"},
		{"selecting", 0, message(request, 1, us, "10.1.1.3", ""), "ACK to 10.1.1.3"},
		{"selecting another server", 0, message(request, 2, "10.1.1.9", "10.1.1.77", ""), ""},
		{"selecting another's address", 0, message(request, 2, us, "10.1.1.3", ""), "NAK to 255.255.255.255"},
		{"rebooting", 0, message(request, 1, "", "10.1.1.3", ""), "ACK to 10.1.1.3"},
		{"rebooting with the wrong address", 0, message(request, 1, "", "10.1.1.6", ""), "NAK to 255.255.255.255"},
		{"rebooting on the wrong network", 0, message(request, 3, "", "10.2.1.3", ""), "NAK to 255.255.255.255"},
		{"rebooting as a stranger", 0, message(request, 3, "", "10.1.1.77", ""), ""},
		{"rebinding another server's lease", 0, message(request, 3, "", "", "10.1.1.77"), ""},
		{"rebinding a lease that was lost", 0, message(request, 3, "", "", "10.1.1.6"), "ACK to 10.1.1.6"},
		{"the pool is empty", 0, message(discover, 4, "", "", ""), ""},
		{"an offer runs out", time.Minute, message(discover, 4, "", "", ""), "OFFER to 10.1.1.5"},
		{"declining", 0, message(decline, 4, us, "10.1.1.5", ""), ""},
		{"releasing another's", 0, message(release, 4, us, "", "10.1.1.3"), ""},
		{"neither address is free", time.Minute, message(discover, 4, "", "", ""), ""},
		{"releasing", 0, message(release, 3, us, "", "10.1.1.6"), ""},
		{"that one is", 0, message(discover, 4, "", "", ""), "OFFER to 10.1.1.6"},
		{"informing", 0, message(inform, 5, "", "", "10.1.1.99"), "ACK to 10.1.1.99"},
		{"a client returns", 24 * time.Hour, message(discover, 1, "", "", ""), "OFFER to 10.1.1.3"},
	} {
		now = now.Add(step.after)
		got := ""
		if reply := d.answer(now, step.m, broadcast); reply != nil {
			_, to := destination(reply)
			got = reply.MessageType().String() + " to " + to.String()
			if step.m.MessageType() == inform && reply.Options.Has(dhcpv4.OptionIPAddressLeaseTime) {
				t.Error("the answer to INFORM has a lease time")
			}
		}
		if got != step.want {
			t.Fatalf("%s: got %q, want %q", step.why, got, step.want)
		}
	}
	if d.answer(now, message(request, 1, "", "", "10.1.1.3"), addr("10.2.1.9")) != nil {
		t.Error("it answers what is sent to a server at another site")
	}
}

func TestNoAddressIsLeasedTwice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		d, now := newDHCPServer(office(), 1400, nil), epoch
		type belief struct {
			address netip.Addr
			until   time.Time
		}
		beliefs := make(map[int]belief)
		addresses := rapid.SampledFrom([]string{"", "10.1.1.2", "10.1.1.3", "10.1.1.5", "10.1.1.6", "10.1.1.7"})
		for range 100 {
			now = now.Add(rapid.SampledFrom([]time.Duration{0, time.Second, 20 * time.Minute}).Draw(t, "pause"))
			if rapid.IntRange(0, 9).Draw(t, "restart") == 0 {
				d = newDHCPServer(office(), 1400, d.leases)
			}
			host, kind := rapid.IntRange(1, 5).Draw(t, "host"), rapid.SampledFrom([]dhcpv4.MessageType{discover, request, decline, release}).Draw(t, "kind")
			m := message(kind, host, rapid.SampledFrom([]string{"", "10.1.1.1"}).Draw(t, "server"), addresses.Draw(t, "wish"), addresses.Draw(t, "has"))
			if kind == decline || kind == release {
				delete(beliefs, host)
			}
			reply := d.answer(now, m, broadcast)
			if reply == nil || reply.MessageType() != dhcpv4.MessageTypeAck {
				continue
			}
			got := kernel.Addr(reply.YourIPAddr)
			if got != addr("10.1.1.3") && got != addr("10.1.1.5") && got != addr("10.1.1.6") {
				t.Fatalf("%v is not in the pool", got)
			}
			for other, b := range beliefs {
				if other != host && b.address == got && b.until.After(now) {
					t.Fatalf("hosts %d and %d both have %v", host, other, got)
				}
			}
			beliefs[host] = belief{got, now.Add(reply.IPAddressLeaseTime(0))}
		}
	})
}

func TestLeasesAreBounded(t *testing.T) {
	s := vpn.Site{Addresses: []netip.Prefix{prefix("10.0.0.1/8")}, DHCP: &vpn.DHCP{First: addr("10.0.0.2"), Last: addr("10.255.255.254"), Lease: time.Hour}}
	d, wish := newDHCPServer(s, 1400, nil), addr("10.9.0.0")
	for host := range mostLeases + 10 {
		wish = wish.Next()
		if offer := d.answer(epoch, message(discover, host, "", wish.String(), ""), broadcast); (offer != nil) != (host < mostLeases) {
			t.Fatalf("host %d got %v", host, offer)
		}
	}
	if d.answer(epoch.Add(time.Minute), message(discover, 9999, "", "", ""), broadcast) == nil || len(d.leases) != mostLeases || len(d.byClient) != mostLeases {
		t.Errorf("offers that have run out are not reused: %d leases, %d clients", len(d.leases), len(d.byClient))
	}
}

func TestReadsFormat1(t *testing.T) {
	stored, err := load[map[netip.Addr]lease]("testdata/leases-1.json")
	if offer := newDHCPServer(office(), 1400, stored).answer(epoch, message(discover, 1, "", "", ""), broadcast); err != nil || offer.YourIPAddr.String() != "10.1.1.6" {
		t.Errorf("got %v, %v", offer, err)
	}
	told, err := load[advertised]("testdata/advertised-1.json")
	if err != nil || len(told.DNS) != 1 || !told.Prefixes[prefix("2001:db8:2::/64")].Equal(epoch) {
		t.Errorf("got %v, %v", told, err)
	}
}

func FuzzPackets(f *testing.F) {
	for _, kind := range []dhcpv4.MessageType{discover, request, inform} {
		f.Add(wrapDHCP(netip.IPv4Unspecified(), broadcast, message(kind, 1, "10.1.1.1", "10.1.1.3", "10.1.1.3")))
	}
	f.Add(solicitation(addr("fe80::2")))
	f.Fuzz(func(t *testing.T, packet []byte) {
		isSolicitation(packet)
		m, to, ok := unwrapDHCP(packet)
		if !ok {
			return
		}
		if reply := newDHCPServer(office(), 1400, nil).answer(epoch, m, to); reply != nil {
			_, to := destination(reply)
			if back, _, ok := unwrapDHCP(wrapDHCP(addr("10.1.1.1"), to, reply)); !ok || back.TransactionID != m.TransactionID {
				t.Errorf("the reply reads back as %v", back)
			}
		}
	})
}
