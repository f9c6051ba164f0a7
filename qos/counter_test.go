//go:build kernel

package qos

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
)

func TestPacketsLandInTheirOwnLeaves(t *testing.T) {
	r, p := newRouter(t), plan(t, "4Mbit}]}\n", "4Mbit}]}\n"+globex)
	r.apply(p)
	want, wantBytes := map[string]uint64{"control": 0, "ordinary": 0, "acme": 0, "globex": 0}, make(map[string]uint64)
	send := func(leaf, device string, to [4]byte, tos, priority, size int) {
		t.Helper()
		r.Do(func() {
			fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM, 0)
			if err != nil {
				t.Fatal(err)
			}
			defer unix.Close(fd)
			for _, err := range []error{
				unix.BindToDevice(fd, device),
				unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_TOS, tos),
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_PRIORITY, priority),
				unix.Sendto(fd, make([]byte, 100), 0, &unix.SockaddrInet4{Addr: to, Port: 9}),
			} {
				if err != nil {
					t.Fatal(err)
				}
			}
		})
		want[leaf]++
		wantBytes[leaf] += uint64(size)
	}
	check := func(what string) (bytes map[string]uint64) {
		t.Helper()
		got, bytes := make(map[string]uint64), make(map[string]uint64)
		kerneltest.Eventually(t, what+" to be counted", func() bool {
			counters, err := r.Counters(p)
			if err != nil {
				t.Fatal(err)
			}
			var missing int64
			for _, c := range counters {
				leaf := c.VPN
				if c.Control {
					leaf = "control"
				} else if leaf == "" {
					leaf = "ordinary"
				}
				got[leaf], bytes[leaf] = c.Packets, c.Bytes
				missing += int64(want[leaf] - c.Packets)
			}
			return missing <= 0
		})
		if !maps.Equal(got, want) {
			t.Fatalf("after %s: got %v, want %v", what, got, want)
		}
		return bytes
	}

	const (
		cs6, ef, ecn = 0xc0, 0xb8, 0x01
		onWire       = 100 + 8 + 20 + 14 + frameOverhead
		vxlan        = 50
	)
	far := [4]byte{198, 51, 100, 1}
	send("ordinary", "eth0", far, 0, 0, onWire)
	send("ordinary", "eth0", far, ef, 0, onWire)
	check("ordinary traffic")
	send("control", "eth0", far, cs6, 0, onWire)
	send("control", "eth0", far, cs6|ecn, 0, onWire)
	check("CS6")
	for _, n := range layout.Of(p).Nodes {
		for _, tos := range []int{0, ef, cs6} {
			send(n.VPN.Name, n.Transit.Device, n.Ends[0].PeerAddress.As4(), tos, int(classControl), onWire+vxlan)
		}
		if bytes := check(n.VPN.Name); bytes[n.VPN.Name] != wantBytes[n.VPN.Name] {
			t.Errorf("got %v bytes, want %v", bytes, wantBytes)
		}
	}

	// Nobody will answer, so ask only once.
	r.Run(`echo 1 >/proc/sys/net/ipv4/neigh/eth0/mcast_solicit; ip link set eth0 arp on
		ip neighbour replace 198.51.100.1 dev eth0 use`)
	want["control"]++
	check("ARP")
	shown := r.Run("tc -s class show dev eth0 classid 7e53:2")
	if !strings.Contains(shown, fmt.Sprintf("bytes %d pkt", want["control"])) {
		t.Errorf("tc counts otherwise:\n%s", shown)
	}
}

func TestIPv6ControlTrafficHasTheControlClass(t *testing.T) {
	r, p := newRouter(t), plan(t)
	r.apply(p)
	// Nobody will answer, so the neighbour is asked for only once.
	r.Run(`cd /proc/sys/net/ipv6; echo 1 >conf/eth0/addr_gen_mode; echo 0 >conf/eth0/disable_ipv6; echo 1 >neigh/eth0/mcast_solicit
		ip address add 2001:db8::/64 dev eth0 nodad
		for class in 0xc0 0xc1 0xb8 0; do ping -c1 -W0.01 -Q $class 2001:db8::1 || true; done
		ip link set eth0 arp on; ping -c1 -W0.01 2001:db8::2 || true`)
	kerneltest.Eventually(t, "two packets with CS6 and a solicitation", func() bool {
		return strings.Contains(r.Run("tc -s class show dev eth0 classid 7e53:2"), "bytes 3 pkt")
	})
}

func TestWakingsTellAStandingQueueFromPassingOnes(t *testing.T) {
	r, p := newRouter(t), plan(t, "4Mbit}", "64kbit, limit: 64kbit}")
	r.apply(p)
	n := layout.Of(p).Nodes[0]
	send := func(packets int) Counter {
		r.Run(fmt.Sprintf("ping -q -I %s -c %d -l %[2]d -W 0.01 -s 1300 %s || true", n.Transit.Device, packets, n.Ends[0].PeerAddress))
		counters, err := r.Counters(p)
		if err != nil {
			t.Fatal(err)
		}
		return counters[0]
	}
	if first, second := send(1), send(80); first.Wakings == second.Wakings {
		t.Errorf("a share that was idle has not woken: %+v", second)
	} else if third := send(1); third.Queued == 0 || third.Wakings != second.Wakings {
		t.Errorf("a queue that stands went from %+v to %+v", second, third)
	}
}
