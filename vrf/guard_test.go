//go:build kernel

package vrf

import (
	"encoding/binary"
	"errors"
	"net"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
)

func TestSiteCannotReachTheRoutersSockets(t *testing.T) {
	r := newRouter(t, "eth0", "eth1")
	site := r.plug("eth2", "address add 10.1.1.2/24 dev eth0", "route add default via 10.1.1.1", "address add fe80::2/64 dev eth0 nodad")
	r.apply(plan(t, unencrypted...))
	// These open every socket to every VRF, which leaves only the guard.
	mac := strings.TrimSpace(r.Run(`
		echo 1 >/proc/sys/net/ipv4/tcp_l3mdev_accept; echo 1 >/proc/sys/net/ipv4/udp_l3mdev_accept
		ip address add fe80::1/64 dev eth2 nodad; ip address add 2001:db8::1/64 dev eth2 nodad
		cat /sys/class/net/eth2/address`))
	// Neighbour discovery is refused too, but a host can do without it.
	site.Run(batch("ip", "address add 2001:db8::2/64 dev eth0 nodad",
		"neighbour add fe80::1 dev eth0 lladdr "+mac, "neighbour add 2001:db8::1 dev eth0 lladdr "+mac))
	const port = "7424" // which only an experiment opens
	var (
		tcp  net.Listener
		udp  net.PacketConn
		errs [2]error
	)
	r.Do(func() {
		tcp, errs[0] = net.Listen("tcp", ":"+port)
		udp, errs[1] = net.ListenPacket("udp", ":"+port)
	})
	if err := errors.Join(errs[:]...); err != nil {
		t.Fatal(err)
	}
	defer tcp.Close()
	defer udp.Close()
	kerneltest.Eventually(t, "the node to answer ping", func() bool {
		_, err := site.Try("ping -c1 -W1 10.1.1.1")
		return err == nil
	})

	reaches := func(network, host string) (reached bool) {
		const wait = 300 * time.Millisecond
		site.Do(func() {
			conn, err := net.DialTimeout(network, net.JoinHostPort(host, port), wait)
			if err == nil {
				defer conn.Close()
				if network == "udp" {
					_, _ = conn.Write([]byte{1})
					_ = udp.SetReadDeadline(time.Now().Add(wait))
					_, _, err = udp.ReadFrom(make([]byte, 1))
				}
			}
			if timeout := net.Error(nil); err != nil && !errors.Is(err, unix.ECONNREFUSED) && (!errors.As(err, &timeout) || !timeout.Timeout()) {
				t.Errorf("%s to %s: %v", network, host, err)
			}
			reached = err == nil
		})
		return reached
	}
	loopback := layout.Of(plan(t, unencrypted...)).Nodes[0].Loopback.String()
	// By number: Go's cache of device names knows nothing of namespaces.
	zone := "%" + strings.TrimSpace(site.Run("cat /sys/class/net/eth0/ifindex"))
	each := func(f func(network, host string)) {
		for _, host := range []string{"10.1.1.1", loopback, "fe80::1" + zone, "2001:db8::1"} {
			f("tcp", host)
			f("udp", host)
		}
		f("udp", "10.1.1.255")
		f("udp", "ff02::1"+zone)
	}
	each(func(network, host string) {
		if reaches(network, host) {
			t.Errorf("the site reached %s at %s", network, host)
		}
	})

	r.Run("nft delete table inet vns")
	each(func(network, host string) {
		kerneltest.Eventually(t, network+" to get to "+host+" without the guard", func() bool { return reaches(network, host) })
	})
}

func TestSegmentsComeOnlyFromTheFarEnd(t *testing.T) {
	r, p := newRouter(t), plan(t)
	// Each has the far end's address, so that only the port tells them apart.
	const far, here = "198.51.100.2", "198.51.100.1"
	east := r.plug("eth0", "address add "+far+"/29 dev eth0", "address add 198.51.100.3/29 dev eth0")
	core := r.plug("eth1", "address add 198.51.100.9/31 dev eth0", "address add "+far+"/32 dev lo", "route add default via 198.51.100.8")
	site := r.plug("eth2", "address add 10.1.1.2/24 dev eth0", "address add "+far+"/32 dev lo", "route add default via 10.1.1.1")
	r.apply(p)
	r.Run("echo 1 >/proc/sys/net/ipv4/udp_l3mdev_accept")
	for host, gateway := range map[*kerneltest.NS]string{east: here, core: "198.51.100.8", site: "10.1.1.1"} {
		kerneltest.Eventually(t, gateway+" to answer ping", func() bool {
			_, err := host.Try("ping -c1 -W1 " + gateway)
			return err == nil
		})
	}

	segment := layout.Of(p).Segments[0]
	packet := binary.BigEndian.AppendUint32([]byte{8, 0, 0, 0}, segment.VNI<<8)
	packet = append(append(packet, segment.MAC...), 2, 0, 0, 0, 0, 1, 0x88, 0xb5)
	packet = append(packet, make([]byte, 46)...)
	send := func(host *kerneltest.NS, from, to string) {
		host.Do(func() {
			conn, err := net.DialUDP("udp4", &net.UDPAddr{IP: net.ParseIP(from)}, &net.UDPAddr{IP: net.ParseIP(to), Port: layout.SegmentPort})
			if err != nil {
				t.Fatal(err)
			}
			defer conn.Close()
			if _, err := conn.Write(packet); err != nil {
				t.Fatal(err)
			}
		})
	}
	received := func() (packets string) {
		r.Do(func() {
			table, _ := os.ReadFile("/proc/thread-self/net/dev")
			_, row, _ := strings.Cut(string(table), segment.Device+":")
			packets = strings.Fields(row)[1]
		})
		return packets
	}
	strangers := func() {
		send(east, "198.51.100.3", here)
		send(core, far, here)
		send(site, far, here)
		send(site, far, "10.1.1.1")
	}

	strangers()
	send(east, far, here)
	kerneltest.Eventually(t, "the far end's packet", func() bool { return received() != "0" })
	if got := received(); got != "1" {
		t.Fatalf("the segment took %s packets, want only the far end's", got)
	}

	// The site's packet for the link's address has no route even now.
	r.Run("nft delete table inet vns")
	strangers()
	kerneltest.Eventually(t, "three more packets without the guard", func() bool { return received() == "4" })
}

func TestCustomersNeighboursCannotReachTheMetrics(t *testing.T) {
	r := newRouter(t, "eth0", "eth1")
	lan := r.host("eth2", "10.1.1.77/24", "via 10.1.1.254")
	r.Run("ip address add 10.1.1.254/24 dev eth2")
	r.MetricsPort = 9100
	r.apply(plan(t, "addresses: [10.1.1.1/24]", "addresses: [10.1.1.1/24], members: [10.1.1.0/26]"))
	// Nothing listens, so a refusal shows that the guard has let a call in.
	isLetIn := func(port string) (refused bool) {
		lan.Do(func() {
			_, err := net.DialTimeout("tcp", "192.0.2.1:"+port, 300*time.Millisecond)
			refused = errors.Is(err, unix.ECONNREFUSED)
		})
		return refused
	}
	kerneltest.Eventually(t, "another port to refuse", func() bool { return isLetIn("9101") })
	for _, port := range []string{"9100", "7403"} {
		if isLetIn(port) {
			t.Errorf("port %s is open", port)
		}
	}
}
