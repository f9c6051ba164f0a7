package rsvp

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

var (
	source, receiver   = netip.MustParseAddr("10.1.1.2"), netip.MustParseAddr("10.2.1.2")
	source6, receiver6 = netip.MustParseAddr("2001:db8:1::2"), netip.MustParseAddr("2001:db8:2::2")
	call               = session{receiver, 17, 5004}
)

func hostPath() *message {
	return &message{kind: path, session: call, hop: hop{source, 7}, refresh: 30 * time.Second, flows: []flow{{netip.AddrPortFrom(source, 4000), spec{serviceGeneral, 1e4, 1000, 1e4, 200, 1000}}}}
}

func hostResv(bytesPerSecond float32) *message {
	return &message{kind: resv, session: call, hop: hop{address: receiver}, refresh: 30 * time.Second, style: fixedFilter, flows: []flow{{netip.AddrPortFrom(source, 4000), spec{serviceControlledLoad, bytesPerSecond, 1000, 1e6, 200, 1000}}}}
}

func (m *message) with(edit func(*message)) *message {
	edit(m)
	return m
}

// say has the host that would send m do so, and checks what all hosts then hear.
func (n *network) say(m *message, want string) {
	n.t.Helper()
	f := flight{"a", Packet{Site: "hq", From: source, To: receiver, Data: m.encode()}}
	if m.session.to.Is6() {
		f.From, f.To = source6, receiver6
	}
	if m.kind == resv || m.kind == resvTear {
		f.to, f.Site, f.From = "e", "branch", f.To
	}
	n.flying = append(n.flying, f)
	n.hear(2*time.Second, want)
}

func (n *network) hear(within time.Duration, want string) {
	n.t.Helper()
	n.run(within)
	var heard []string
	for _, p := range n.atHosts {
		m, _ := decode(p.Data)
		text := fmt.Sprint([]string{"", "Path", "Resv", "PathErr", "ResvErr", "PathTear", "ResvTear", "ResvConf"}[m.kind], " ", p.From, ">", p.To)
		if m.fault != nil {
			text += fmt.Sprint(" ", m.fault.code, ".", m.fault.value, strings.Repeat(" in place", int(m.fault.flags)))
		} else {
			text += fmt.Sprint(" hop ", m.hop.address, "/", m.hop.handle)
		}
		if heard = append(heard, text); p.Alert != (m.kind == path || m.kind == pathTear || m.kind == resvConf) || m.terms != nil {
			n.t.Fatalf("%s has the wrong options", text)
		}
	}
	if n.atHosts = nil; strings.Join(heard, "; ") != want {
		n.t.Fatalf("hosts hear %q, want %q", heard, want)
	}
}

const (
	pathArrives = "Path 10.1.1.2>10.2.1.2 hop 10.2.1.1/0"
	resvArrives = "Resv 10.1.1.1>10.1.1.2 hop 10.1.1.1/7"
	resvIsTorn  = "ResvTear 10.1.1.1>10.1.1.2 hop 10.1.1.1/7"
	pathIsTorn  = "PathTear 10.1.1.2>10.2.1.2 hop 10.2.1.1/0"
)

func TestHostsReserveOverIPv6(t *testing.T) {
	six := func(m *message) {
		m.session.to, m.flows[0].sender = receiver6, netip.AddrPortFrom(source6, 4000)
		m.hop.address = map[kind]netip.Addr{path: source6, resv: receiver6}[m.kind]
	}
	for _, encryption := range []string{"ipsec", "none"} {
		n := newNetwork(t, strings.NewReplacer("ipsec", encryption, "10.1.1.1/24", "10.1.1.1/24, '2001:db8:1::1/64'", "10.2.1.1/24", "'2001:db8:2::1/64'").Replace(file))
		n.say(hostPath().with(six).with(func(m *message) { m.hop.address = source }), "")
		n.say(hostPath().with(six), "Path 2001:db8:1::2>2001:db8:2::2 hop 2001:db8:2::1/0")
		n.say(hostResv(1e4).with(six), "Resv 2001:db8:1::1>2001:db8:1::2 hop 2001:db8:1::1/7")
		if n.held("") != "a>b b>d d>e" || n.speakers["a"].Malformed != 1 {
			t.Errorf("it is held on %q, and %d were malformed", n.held(""), n.speakers["a"].Malformed)
		}
	}
}

func TestHostsReserve(t *testing.T) {
	eachEncryption(t, func(n *network) {
		n.say(hostPath(), pathArrives)
		n.say(hostResv(1e5), resvArrives)
		b := n.desks["a"].Book()
		want := map[bool]string{true: "1.38Mbit", false: "1.152Mbit"}[b.Tunnels != nil] // 800kbit, in packets of 200 bytes
		if got := fmt.Sprint(n.held(""), " ", b.Added[0].Rate, " ", b.Added[0].Match); got != "a>b b>d d>e "+want+" protocol=udp,source_port=4000,destination_port=5004,source=10.1.1.2/32,destination=10.2.1.2/32" {
			t.Errorf("got %s", got)
		}
		n.say(&message{kind: resvConf, session: call, fault: &fault{node: source}, confirm: receiver, style: fixedFilter, flows: hostResv(1e5).flows}, "ResvConf 10.2.1.1>10.2.1.2 0.0")
		for _, edge := range []string{"a", "e"} {
			n.restart(edge)
			n.say(hostResv(1e5), "")
			n.say(hostPath(), pathArrives)
			n.say(hostResv(1e5), resvArrives)
		}
		if n.desks["a"].Book() != b {
			t.Error("a refresh or a restart changed the class")
		}
		n.say(hostResv(1e5).with(func(m *message) { m.kind, m.refresh = resvTear, 0 }), resvIsTorn)
		if n.held("") != "" {
			t.Errorf("%s still hold it", n.held(""))
		}
		n.say(hostResv(1e5), resvArrives)
		n.say(hostPath().with(func(m *message) { m.kind, m.refresh = pathTear, 0 }), pathIsTorn)
		n.expectNothing()
	})
}

func TestHostsStateTimesOut(t *testing.T) {
	n := newNetwork(t, file)
	n.say(hostPath(), pathArrives)
	n.say(hostResv(1e5).with(func(m *message) { m.refresh = time.Second }), resvArrives)
	n.hear(5*time.Second, resvIsTorn)
	n.say(hostResv(1e5), resvArrives)
	n.hear(140*time.Second, "")
	n.hear(15*time.Second, pathIsTorn)
	n.expectNothing()

	n.say(hostPath(), pathArrives)
	n.say(hostResv(1e5), resvArrives)
	n.restart("a")
	n.run(3 * time.Minute)
	n.expectNothing()
}

func TestHostsAreToldWhyNot(t *testing.T) {
	n := newNetwork(t, file)
	n.run(hostPatience)
	const refused = "ResvErr 10.2.1.1>10.2.1.2 "
	n.say(hostResv(1e5), refused+"3.0")
	n.say(hostPath().with(func(m *message) { m.session.to = netip.MustParseAddr("10.9.9.9") }), "PathErr 10.1.1.1>10.1.1.2 24.5")
	n.say(hostPath().with(func(m *message) { m.opaque = []byte{0, 4, 99, 1} }), "PathErr 10.1.1.1>10.1.1.2 13.25345")
	n.say(hostPath(), pathArrives)
	n.say(hostResv(1e5).with(func(m *message) { m.style = 0b10001 }), refused+"6.0")
	n.say(hostResv(1e5).with(func(m *message) { m.flows[0].spec.service = 2 }), refused+"21.2")
	n.say(hostResv(0), resvIsTorn+"; "+refused+"21.3")
	n.say(hostResv(3e5), resvIsTorn+"; "+refused+"1.2")
	if n.held("") != "" {
		t.Errorf("%s hold it", n.held(""))
	}
}

func TestForgedAndExcessMessagesAreCounted(t *testing.T) {
	n := newNetwork(t, file)
	a, b := n.speakers["a"], n.speakers["b"]
	n.say(hostPath().with(func(m *message) { m.hop.address = receiver }), "")
	n.say(hostPath().with(func(m *message) { m.flows[0].sender = netip.MustParseAddrPort("10.3.1.2:1") }), "")
	for port := range uint16(mostSenders + 5) {
		a.Receive(n.now, Packet{Site: "hq", Data: hostPath().with(func(m *message) { m.session.port = port }).encode()})
	}
	a.Receive(n.now, Packet{Data: hostResv(1).with(func(m *message) { m.flows = slices.Repeat(m.flows, mostFlows+1) }).encode()})
	if want := (Counts{Received: mostSenders + 8, Malformed: 2, Excess: 6}); a.Counts != want {
		t.Errorf("got %+v, want %+v", a.Counts, want)
	}

	n.flying = nil
	if _, err := n.try("all", 1e6); err != nil {
		t.Fatal(err)
	}
	good := n.flying[0].Packet
	for _, spoil := range []func(*Packet){
		func(p *Packet) { p.TTL-- },
		func(p *Packet) { p.From = source },
		func(p *Packet) { p.Data = p.Data[:len(p.Data)-4] },
		func(p *Packet) { p.Data = hostPath().encode() },
		func(p *Packet) { m, _ := decode(p.Data); m.terms.rate = 1 << 60; p.Data = m.encode() },
		func(p *Packet) { m, _ := decode(p.Data); m.terms.delay = -1; p.Data = m.encode() },
		func(p *Packet) { m, _ := decode(p.Data); m.tag = 0; p.Data = m.encode() },
	} {
		p := good
		spoil(&p)
		b.Receive(n.now, p)
	}
	if b.Malformed != 7 || len(b.trunks) != 0 {
		t.Errorf("%+v, and %d trunks", b.Counts, len(b.trunks))
	}
}

func TestRefusedIncreaseLeavesTheReservation(t *testing.T) {
	n := newNetwork(t, file)
	n.say(hostPath(), pathArrives)
	n.say(hostResv(1e5), resvArrives)
	n.say(hostResv(2e5), resvArrives)
	n.say(hostResv(9e5), "ResvErr 10.2.1.1>10.2.1.2 1.2 in place")
	if a := n.desks["b"].Book().Added; n.held("") != "a>b b>d d>e" || a[0].Rate.Rate != 2.76e6 {
		t.Errorf("%s hold %v", n.held(""), a)
	}
	n.say(&message{kind: pathTear, session: call, hop: hostPath().hop}, pathIsTorn)
	n.expectNothing()
}

func TestAnEdgeNeverWritesToItself(t *testing.T) {
	n, gateway := newNetwork(t, file), netip.MustParseAddr("10.1.1.1")
	n.say(&message{kind: resvConf, session: call, fault: &fault{node: source}, confirm: gateway, style: fixedFilter}, "")
	n.say(hostPath().with(func(m *message) { m.hop.address, m.session.to = gateway, gateway }), "")
}

func TestHostsStateGoesWithTheirSite(t *testing.T) {
	for _, edit := range [][2]string{{"branch: {at: e", "branch: {at: d"}, {"branch: {at: e, addresses: [10.2", "other: {at: d, addresses: [10.4"}} {
		n := newNetwork(t, file)
		n.say(hostPath(), pathArrives)
		n.say(hostResv(1e5), resvArrives)
		n.apply(strings.Replace(file, edit[0], edit[1], 1))
		n.run(5 * time.Second)
		n.expectNothing()
	}
}
