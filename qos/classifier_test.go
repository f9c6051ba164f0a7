//go:build kernel

package qos

import (
	"encoding/binary"
	"flag"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"golang.org/x/sys/unix"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

func withClasses(t *testing.T, classes string) *vpn.Plan {
	return plan(t, "id: 10,", "id: 10, encryption: none, signaling: rsvp, classes: {"+classes+"},")
}

type packet struct {
	from, to         netip.Addr
	protocol, dscp   uint8
	source, sink     uint16
	identity, offset uint16 // with its flags
	options          int    // words, or extension headers
}

const moreFragments = 0x2000

// bytes returns p with its EtherType.
func (p packet) bytes() (kind, b []byte) {
	be := binary.BigEndian
	payload := append(be.AppendUint16(be.AppendUint16(nil, p.source), p.sink), make([]byte, 76)...)
	if p.from.Is4() {
		b = be.AppendUint16(be.AppendUint16([]byte{0x45 + byte(p.options), p.dscp << 2, 0, byte(100 + 4*p.options)}, p.identity), p.offset)
		return []byte{8, 0}, slices.Concat(b, []byte{64, p.protocol, 0, 0}, p.from.AsSlice(), p.to.AsSlice(), make([]byte, 4*p.options), payload)
	}
	next := p.protocol
	for i := range p.options {
		payload, next = slices.Concat([]byte{next, byte(i % 2)}, make([]byte, 6+i%2*8), payload), []byte{60, 43, 0}[i%3]
	}
	if p.offset != 0 {
		b = be.AppendUint32(be.AppendUint16([]byte{next, 0}, p.offset<<3|p.offset&moreFragments>>13), uint32(p.identity))
		payload, next = append(b, payload...), 44
	}
	b = be.AppendUint16(be.AppendUint32(nil, 6<<28|uint32(p.dscp)<<22|0x3fffff), uint16(len(payload)))
	return []byte{0x86, 0xdd}, slices.Concat(b, []byte{next, 64}, p.from.AsSlice(), p.to.AsSlice(), payload)
}

// inject hands packets to acme's segment, exactly as they are.
func (r *router) inject(packets ...packet) {
	r.Do(func() {
		fd, err := unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM, 0)
		if err != nil {
			r.t.Fatal(err)
		}
		defer unix.Close(fd)
		_ = unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, 1<<20) // or else it waits for the queue
		end, err := r.nl.LinkByName("vs10-1")
		if err != nil {
			r.t.Fatal(err)
		}
		for _, p := range packets {
			kind, b := p.bytes()
			to := &unix.SockaddrLinklayer{Protocol: binary.NativeEndian.Uint16(kind), Ifindex: end.Attrs().Index, Halen: 6, Addr: [8]byte{2}}
			if err := unix.Sendto(fd, b, 0, to); err != nil {
				r.t.Fatal(err)
			}
		}
	})
}

// expectCounts waits for all packets, and leaves out classes without any.
func (r *router) expectCounts(p *vpn.Plan, want map[string]uint64) {
	r.t.Helper()
	var got map[string]uint64
	kerneltest.Eventually(r.t, "packets to be counted", func() bool {
		counters, err := r.Counters(p)
		if err != nil {
			r.t.Fatal(err)
		}
		got = make(map[string]uint64)
		missing := 0
		for _, c := range counters[0].Classes {
			if missing += int(want[c.Path]) - int(c.Packets); c.Packets > 0 {
				got[c.Path] = c.Packets
			}
		}
		return missing <= 0
	})
	if diff := cmp.Diff(want, got); diff != "" {
		r.t.Errorf("(-want +got):\n%s", diff)
	}
}

var (
	hosts   = []netip.Addr{netip.MustParseAddr("10.1.1.7"), netip.MustParseAddr("10.1.2.255"), netip.MustParseAddr("200.0.0.1")}
	hosts6  = []netip.Addr{netip.MustParseAddr("2001:db8:1::7"), netip.MustParseAddr("2001:db8:1:0:8000::7"), netip.MustParseAddr("a01:107::1")}
	ports   = []uint16{1, 80, 5004, 5005, 20480, 65535}
	choices = map[string][]string{
		"protocol": {"tcp", "udp", "[tcp, sctp]", "icmp", "icmpv6"}, "dscp": {"0", "ef", "[1, 63]"},
		"port": {"80", "5004-5005", "[1, 65535]"}, "source_port": {"1-80", "5005"}, "destination_port": {"80", "5005-65535"},
		"source":      {"10.1.1.7", "10.1.0.0/16", "128.0.0.0/1", "'2001:db8:1::7'", "['2001:db8:1::/65', 200.0.0.1]"},
		"destination": {"0.0.0.0/0", "10.1.2.128/25", "[10.1.1.6/31, 200.0.0.1]", "'::/0'", "['2001:db8::/47', 10.1.1.7]"},
	}
)

// fits is what the manual says of a match.
func (p packet) fits(m *vpn.Match) bool {
	port := func(ranges []vpn.PortRange, own ...uint16) bool {
		return ranges == nil || p.protocol != 1 && p.protocol != 58 && slices.ContainsFunc(ranges, func(r vpn.PortRange) bool {
			return slices.ContainsFunc(own, func(port uint16) bool { return r.First <= port && port <= r.Last })
		})
	}
	host := func(prefixes []netip.Prefix, a netip.Addr) bool {
		return prefixes == nil || slices.ContainsFunc(prefixes, func(p netip.Prefix) bool { return p.Contains(a) })
	}
	return (m.Protocols == nil || slices.Contains(m.Protocols, p.protocol) || p.from.Is6() && p.protocol == 58 && slices.Contains(m.Protocols, 1)) &&
		(m.DSCPs == nil || slices.Contains(m.DSCPs, p.dscp)) &&
		port(m.Ports, p.source, p.sink) && port(m.SourcePorts, p.source) && port(m.DestinationPorts, p.sink) && host(m.Sources, p.from) && host(m.Destinations, p.to)
}

func oneOf[T any](chance *rand.Rand, all ...T) T { return all[chance.IntN(len(all))] }

func TestEachPacketGetsTheFirstClassThatMatches(t *testing.T) {
	chance := rand.New(rand.NewPCG(1, 2))
	for range 3 {
		var classes string
		for i := range 12 {
			keys := []string{"protocol", "dscp", "port", "source_port", "destination_port", "source", "destination"}
			chance.Shuffle(len(keys), func(a, b int) { keys[a], keys[b] = keys[b], keys[a] })
			more := classes + fmt.Sprintf("c%d: {rate: 5%%, match: {%s: %s, %s: %s}}, ", i, keys[0], oneOf(chance, choices[keys[0]]...), keys[1], oneOf(chance, choices[keys[1]]...))
			if _, hidden := vpn.Compile("f", []byte(strings.Replace(network, "id: 10,", "classes: {"+more+"},", 1)), vpn.Options{}); hidden == nil {
				classes = more
			}
		}
		r, p, want := newRouter(t), withClasses(t, classes), make(map[string]uint64)
		r.apply(p)
		for range 8 {
			var batch []packet
			for range 20 {
				family := oneOf(chance, hosts, hosts6)
				k := packet{from: oneOf(chance, family...), to: oneOf(chance, family...), protocol: oneOf[uint8](chance, 1, 6, 17, 58, 132), dscp: oneOf[uint8](chance, 0, 1, 46, 63),
					source: oneOf(chance, ports...), sink: oneOf(chance, ports...), offset: oneOf[uint16](chance, 0, 0x4000), options: oneOf(chance, 0, 1, 7)}
				name := vpn.DefaultClass
				if i := slices.IndexFunc(p.VPNs[0].Classes, func(c vpn.Class) bool { return k.fits(c.Match) }); i >= 0 {
					name = p.VPNs[0].Classes[i].Name
				}
				batch, want[name] = append(batch, k), want[name]+1
			}
			r.inject(batch...)
			r.expectCounts(p, want)
		}
	}
}

func TestFragmentsFollowTheirFirstPacket(t *testing.T) {
	r, p := newRouter(t), withClasses(t, "voice: {match: {port: 5004}, rate: 1Mbit}")
	r.apply(p)
	const more = moreFragments
	for _, family := range [][]netip.Addr{hosts, hosts6} {
		piece := func(identity, offset, port uint16) packet {
			return packet{from: family[0], to: family[1], protocol: 17, identity: identity, offset: offset, source: port, sink: port, options: 1}
		}
		stranger := piece(1, 10, 5004)
		stranger.from = family[1]
		r.inject(piece(1, more, 5004), piece(2, more, 9), piece(1, more|10, 9), piece(2, 10, 5004), piece(1, 20, 9), piece(3, 10, 5004), stranger)
	}
	r.expectCounts(p, map[string]uint64{"voice": 6, "default": 8})
}

func TestLinkLocalPacketsAndEndlessHeadersGetNoClass(t *testing.T) {
	r, p := newRouter(t), withClasses(t, "udp: {match: {protocol: udp}, rate: 1Mbit}")
	r.apply(p)
	r.inject(packet{from: hosts6[0], to: hosts6[1], protocol: 17, options: 8}, packet{from: hosts6[0], to: hosts6[1], protocol: 17, options: 9},
		packet{from: netip.MustParseAddr("fe80::1"), to: hosts6[1], protocol: 17})
	r.expectCounts(p, map[string]uint64{"udp": 1, "default": 2})
}

func TestTheKernelTakesTheLargestClassifier(t *testing.T) {
	t.Parallel()
	// Ports take the most jumps, and IPv6 hosts the most instructions.
	largestClassifier(t, "port", func(i, j int) string { return fmt.Sprintf("%d-%d", 1+i*640+j*10, 5+i*640+j*10) },
		func(i, j int) packet {
			return packet{from: hosts[0], to: hosts[0], protocol: 6, sink: uint16(1 + i*640 + j*10)}
		},
		func(i int) netip.Addr { return netip.AddrFrom4([4]byte{10, 9, byte(i), 1}) })
	host := func(i, j int) netip.Addr { return netip.MustParseAddr(fmt.Sprintf("2001:db8::%x:%x", i+1, j+1)) }
	largestClassifier(t, "destination", func(i, j int) string { return host(i, j).String() },
		func(i, j int) packet { return packet{from: hosts6[0], to: host(i, j), protocol: 6} },
		func(i int) netip.Addr { return host(i, 99) })
}

func largestClassifier(t *testing.T, key string, value func(i, j int) string, fitting func(i, j int) packet, sender func(i int) netip.Addr) {
	values := func(i, count int) (all string) {
		for j := range count {
			all += value(i, j) + ", "
		}
		return all
	}
	var classes string
	for i := range vpn.MaxTag {
		classes += fmt.Sprintf("c%d: {match: {%s: [%s]}, rate: 8kbit}, ", i, key, values(i, 16))
	}
	r, p := newRouter(t), withClasses(t, classes)
	book := class.Book{Node: layout.Of(p).Nodes[0]}
	for i := range 256 {
		a := class.Added{Class: vpn.Class{Name: fmt.Sprint("x", i), Match: new(vpn.Match), Rate: vpn.Share{Rate: 8000}}, Links: []uint16{1}, Owner: "mine"}
		if err := a.Match.UnmarshalText([]byte(fmt.Sprintf("source=%v,%s=", sender(i), key) + strings.TrimSuffix(values(i%100, 7), ", "))); err != nil {
			t.Fatal(err)
		} else if _, err := book.Put(a); err != nil {
			t.Fatal(err)
		}
	}
	r.Added = func(*vpn.VPN) class.Set { return class.Set{"west": book.Added} }
	r.apply(p)
	lastAdded := fitting(55, 6)
	lastAdded.from = sender(255)
	r.inject(lastAdded, fitting(62, 15))
	r.expectCounts(p, map[string]uint64{"x255": 1, "c62": 1})
}

func TestAClassThatGoesIsEmptiedFirst(t *testing.T) {
	r, p := newRouter(t), withClasses(t, "outer: {rate: 1Mbit, classes: {slow: {match: {}, limit: 8kbit}}}")
	r.apply(p)
	sent := func() (n int) {
		_, _ = fmt.Sscan(r.Run(`tc -s qdisc show dev eth0 root | awk '/Sent/ {print $4}'`), &n)
		return n
	}
	// CoDel would drop from so long a queue of its own accord.
	r.Run(`tc qdisc show dev eth0 | awk '$3 ~ /^....:$/ && /fq_codel/ {print "qdisc change dev eth0 handle", $3, "fq_codel target 600s interval 900s"}' | tc -batch -`)
	before := sent()
	r.inject(slices.Repeat([]packet{{from: hosts[0], to: hosts[1], protocol: 17}}, 300)...) // a minute's worth
	bare := withClasses(t, "")
	if r.apply(bare); !r.Draining() {
		t.Error("it has gone at once")
	}
	kerneltest.Eventually(t, "the class to go", func() bool { r.apply(bare); return !r.Draining() })
	fresh := newRouter(t)
	fresh.apply(bare)
	if diff := cmp.Diff(fresh.state(), r.state()); diff != "" || sent()-before != 300 {
		t.Errorf("%d of 300 were sent; against a fresh start:\n%s", sent()-before, diff)
	}
}

func TestAdjustingEqualsApplyingAndSparesOtherVPNs(t *testing.T) {
	defer flag.Set("rapid.checks", flag.Lookup("rapid.checks").Value.String()) //nolint:errcheck // It was that before.
	if err := flag.Set("rapid.checks", "2"); err != nil {
		t.Fatal(err)
	}
	rapid.Check(t, func(rt *rapid.T) {
		r, h := newRouter(t), newStory(rt)
		r.Added = h.added
		r.apply(h.plan)
		globex := func() []string {
			port, _ := r.nl.LinkByName("eth0")
			have, _ := r.classes(port.Attrs().Index)
			var ids strings.Builder
			for id := range below(segmentClass(layout.Of(h.plan).Segments[2]), have) {
				fmt.Fprintf(&ids, "|%x", uint16(id))
			}
			return r.Lines("tc class show dev eth0 | grep -E '^class hfsc 7e53:("+ids.String()[1:]+") '; tc filter show dev vs11-1 egress", regexp.MustCompile("^$"))
		}
		before := globex()
		for range 25 {
			if h.step() {
				r.apply(h.plan)
				continue
			} else if err := r.Adjust(h.plan, layout.Of(h.plan), 10); err != nil {
				rt.Fatal(err)
			}
			r.Changed = func(what string) { rt.Errorf("Adjust has left %s", what) }
			r.apply(h.plan)
			r.Changed = nil
		}
		if diff := cmp.Diff(before, globex()); diff != "" || len(before) < 7 {
			rt.Errorf("globex had %v:\n%s", before, diff)
		}
	})
}

func TestNarrowMatchesAndTheLinksOwnTrafficComeFirst(t *testing.T) {
	r, p := newRouter(t), withClasses(t, "rest: {match: {}, rate: 1Mbit}")
	var added []class.Added
	for _, text := range []string{"protocol=udp", "port=9", "protocol=udp,port=7"} {
		a := class.Added{Class: vpn.Class{Name: fmt.Sprint("x", len(added)), Match: new(vpn.Match), Rate: vpn.Share{Rate: 1e5}}, Links: []uint16{1}}
		if added = append(added, a); a.Match.UnmarshalText([]byte(text)) != nil {
			t.Fatal(text)
		}
	}
	r.Added = func(*vpn.VPN) class.Set { return class.Set{"west": added} }
	r.apply(p)
	udp := func(from netip.Addr, port uint16) packet {
		return packet{from: from, to: hosts[1], protocol: 17, sink: port}
	}
	r.inject(udp(hosts[0], 7), udp(hosts[0], 9), udp(p.VPNs[0].Links[0].Addresses[0].Addr(), 520), packet{from: hosts[0], to: hosts[1], protocol: 1})
	r.expectCounts(p, map[string]uint64{"x2": 1, "x0": 1, "default": 1, "rest": 1})
}

func TestAClassSendsAgainAfterItsPortWasDown(t *testing.T) {
	p := plan(t, "id: 10,", "id: 10, encryption: none, classes: {all: {match: {}, rate: 8kbit, limit: 8kbit}},")
	one := packet{from: hosts[0], to: hosts[1], protocol: 17}
	for _, seen := range []bool{true, false} {
		r := newRouter(t)
		r.apply(p)
		r.inject(slices.Repeat([]packet{one}, 200)...)
		r.Run("ip link set eth0 down; ip link set eth0 up")
		if seen && r.Renew(p, []string{"eth0"}) != nil {
			t.Fatal("it is not renewed")
		}
		kerneltest.Eventually(t, "a packet to be sent", func() bool {
			if r.inject(one); !seen {
				r.apply(p)
			}
			counters, err := r.Counters(p)
			return err == nil && counters[0].Bytes > 0
		})
	}
}
