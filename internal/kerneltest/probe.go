package kerneltest

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Lines runs a script, and returns its lines in sorted order, less whatever
// noise matches.
func (n *NS) Lines(script string, noise *regexp.Regexp) []string {
	n.t.Helper()
	var lines []string
	for line := range strings.Lines(n.Run(script)) {
		if words := strings.Fields(noise.ReplaceAllString(line, " ")); len(words) > 0 {
			lines = append(lines, strings.Join(words, " "))
		}
	}
	slices.Sort(lines)
	return lines
}

// ChangesNothing fails the test if f makes the kernel announce a change to
// devices, addresses, neighbours, routes, rules, tc, nftables or IPsec. Changes
// of carrier are announced late, so f gets a few tries.
func (n *NS) ChangesNothing(what string, f func()) {
	n.t.Helper()
	var events []string
	for range 4 {
		if events = n.events(f); len(events) == 0 {
			return
		}
		time.Sleep(500 * time.Millisecond)
	}
	n.t.Errorf("%s caused netlink events: %v", what, events)
}

func (n *NS) events(f func()) (events []string) {
	const xfrmSA, xfrmPolicy = 1 << 2, 1 << 3
	sockets := make(map[int]int)
	for family, groups := range map[int]uint32{
		unix.NETLINK_ROUTE:     ^uint32(0),
		unix.NETLINK_NETFILTER: 1 << (unix.NFNLGRP_NFTABLES - 1),
		unix.NETLINK_XFRM:      xfrmSA | xfrmPolicy,
	} {
		n.Do(func() {
			fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, family)
			if err == nil {
				err = unix.Bind(fd, &unix.SockaddrNetlink{Family: unix.AF_NETLINK, Groups: groups})
			}
			if err != nil {
				n.t.Fatal(err)
			}
			sockets[family] = fd
		})
		defer unix.Close(sockets[family])
	}
	f()
	buf := make([]byte, 1<<16)
	for family, fd := range sockets {
		if size, err := unix.Read(fd, buf); err == nil {
			messages, _ := syscall.ParseNetlinkMessage(buf[:size])
			events = append(events, fmt.Sprintf("family %d type %d", family, messages[0].Header.Type))
		} else if !errors.Is(err, unix.EAGAIN) {
			events = append(events, err.Error())
		}
	}
	return events
}

// A Flow is UDP from one namespace to another.
type Flow struct {
	t        testing.TB
	from     *net.UDPConn
	to       netip.AddrPort
	received atomic.Int64
	pending  atomic.Int64 // of LosesNothing's packets, which a straggler from Send must not make up for
}

// NewFlow listens at an address of to, and sends nothing yet.
func NewFlow(from, to *NS, address string) *Flow {
	from.t.Helper()
	listen := func(n *NS, ip net.IP) (conn *net.UDPConn) {
		n.Do(func() {
			var err error
			if conn, err = net.ListenUDP("udp4", &net.UDPAddr{IP: ip}); err != nil {
				n.t.Fatal(err)
			}
		})
		n.t.Cleanup(func() { _ = conn.Close() })
		return conn
	}
	sink := listen(to, net.ParseIP(address))
	f := &Flow{t: from.t, from: listen(from, nil), to: sink.LocalAddr().(*net.UDPAddr).AddrPort()}
	go func() {
		for buf := make([]byte, 16); ; f.received.Add(1) {
			n, err := sink.Read(buf)
			if err != nil {
				return
			}
			if string(buf[:n]) == counted {
				f.pending.Add(-1)
			}
		}
	}()
	return f
}

const counted = "counted probe"

// Send sends one packet with the text "probe", which need not arrive.
func (f *Flow) Send() { f.send("probe") }

func (f *Flow) send(text string) {
	if _, err := f.from.WriteToUDPAddrPort([]byte(text), f.to); err != nil {
		f.t.Error(err)
	}
}

// Received counts the packets that have arrived.
func (f *Flow) Received() int { return int(f.received.Load()) }

// LosesNothing sends for as long as during runs, and fails the test unless
// every packet arrives. So few are under way at once that no queue overflows,
// however long the receiver stalls.
func (f *Flow) LosesNothing(during func()) {
	f.t.Helper()
	const window, most = 64, 200_000
	var stop atomic.Bool
	done := make(chan struct{})
	go func() {
		defer close(done)
		for count := 0; count == 0 || !stop.Load() && count < most; time.Sleep(200 * time.Microsecond) {
			if f.pending.Load() < window {
				f.pending.Add(1)
				f.send(counted)
				count++
			}
		}
	}()
	func() {
		defer func() { stop.Store(true); <-done }()
		during()
	}()
	Eventually(f.t, fmt.Sprintf("the last %d packets", f.pending.Load()), func() bool { return f.pending.Load() == 0 })
}
