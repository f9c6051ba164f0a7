package echo

import (
	"cmp"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"time"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
	"github.com/vns-router/vns/internal/layout"
)

const (
	mostOut = 8192 // probes; more than mostASecond gives in the longest patience

	// Probes that wait in a queue count against this, whichever VPN's they are.
	sendBuffer = 16 << 20
)

// A way is where an end's probes go.
type way struct {
	device    int
	own, peer netip.Addr
}

// A ticket stands for a probe that has been sent.
type ticket struct {
	nonce [nonceSize]byte
	sent  time.Duration // by the monotonic clock
}

// sockets are the kernel's [wire]. Nothing is ever read from them: a filter notes when
// each awaited nonce comes, and drops every packet. So there is no queue to flood,
// no waking up, and no answer from anybody who has not seen the probe.
type sockets struct {
	out, in  int
	id       uint16
	arrivals *ebpf.Map // by nonce: the time, or 0
}

func openSockets() (*sockets, error) {
	s := new(sockets)
	var errs [3]error
	s.out, errs[0] = unix.Socket(unix.AF_PACKET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC|unix.SOCK_NONBLOCK, 0)
	s.in, errs[1] = pingSocket()
	s.arrivals, errs[2] = ebpf.NewMap(&ebpf.MapSpec{Name: "vns_echoes", Type: ebpf.Hash, KeySize: nonceSize, ValueSize: 8, MaxEntries: mostOut, Flags: unix.BPF_F_NO_PREALLOC})
	err := cmp.Or(errs[:]...)
	if err == nil {
		err = s.listen()
	}
	if err != nil {
		s.close()
		return nil, fmt.Errorf("opening the sockets that probe virtual links: %w", err)
	}
	return s, nil
}

// pingSocket returns the one kind that hears all VRFs, and costs other packets nothing.
// Even root needs leave for it, which is taken back at once.
func pingSocket() (int, error) {
	open := func() (int, error) {
		return unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, unix.IPPROTO_ICMP)
	}
	if fd, err := open(); !errors.Is(err, unix.EACCES) {
		return fd, err
	}
	const groups = "/proc/sys/net/ipv4/ping_group_range"
	was, err := os.ReadFile(groups)
	if err == nil {
		err = os.WriteFile(groups, fmt.Appendf(nil, "%d %[1]d", os.Getegid()), 0)
	}
	if err != nil {
		return -1, err
	}
	fd, err := open()
	return fd, errors.Join(err, os.WriteFile(groups, was, 0))
}

func (s *sockets) listen() error {
	const nonce = -nonceSize // on the stack
	filter, err := ebpf.NewProgram(&ebpf.ProgramSpec{Name: "vns_echoes", Type: ebpf.SocketFilter, License: "MIT", Instructions: asm.Instructions{
		asm.Mov.Imm(asm.R2, icmpSize), asm.Mov.Reg(asm.R3, asm.RFP), asm.Add.Imm(asm.R3, nonce), asm.Mov.Imm(asm.R4, nonceSize),
		asm.FnSkbLoadBytes.Call(), asm.JNE.Imm(asm.R0, 0, "drop"),
		asm.LoadMapPtr(asm.R1, s.arrivals.FD()), asm.Mov.Reg(asm.R2, asm.RFP), asm.Add.Imm(asm.R2, nonce),
		asm.FnMapLookupElem.Call(), asm.JEq.Imm(asm.R0, 0, "drop"),
		asm.Mov.Reg(asm.R6, asm.R0), asm.LoadMem(asm.R0, asm.R6, 0, asm.DWord), asm.JNE.Imm(asm.R0, 0, "drop"),
		asm.FnKtimeGetNs.Call(), asm.StoreMem(asm.R6, 0, asm.R0, asm.DWord),
		asm.Mov.Imm(asm.R0, 0).WithSymbol("drop"), asm.Return(),
	}})
	if err != nil {
		return err
	}
	defer filter.Close() // the socket holds it
	if err := cmp.Or(
		unix.SetsockoptInt(s.out, unix.SOL_SOCKET, unix.SO_SNDBUFFORCE, sendBuffer),
		unix.SetsockoptInt(s.in, unix.SOL_SOCKET, unix.SO_ATTACH_BPF, filter.FD()),
		unix.Bind(s.in, new(unix.SockaddrInet4)),
	); err != nil {
		return err
	}
	name, err := unix.Getsockname(s.in)
	if err == nil {
		s.id = uint16(name.(*unix.SockaddrInet4).Port)
	}
	return err
}

func (s *sockets) index(device string) int {
	index, _ := kernel.DeviceIndex(s.in, device) // the pass that failed to make it has said why
	return index
}

func (s *sockets) send(w way) (t ticket, err error) {
	_, _ = rand.Read(t.nonce[:]) // it never fails
	if err := s.arrivals.Put(t.nonce[:], uint64(0)); err != nil {
		return t, err
	}
	to := &unix.SockaddrLinklayer{Ifindex: w.device, Protocol: binary.NativeEndian.Uint16([]byte{0x08, 0x00})}
	to.Halen = uint8(copy(to.Addr[:], layout.MAC(w.peer)))
	p := packet(w.own, s.id, t.nonce)

	var now unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_MONOTONIC, &now) // nor does this
	t.sent = time.Duration(now.Nano())
	_ = unix.Sendto(s.out, p, 0, to) // what the end can't send is lost
	return t, nil
}

func (s *sockets) roundTrip(t ticket) (took time.Duration, back bool) {
	var came uint64
	err := s.arrivals.Lookup(t.nonce[:], &came)
	return time.Duration(came) - t.sent, err == nil && came != 0 //nolint:gosec // It is the machine's uptime.
}

func (s *sockets) forget(t ticket) {
	_ = s.arrivals.Delete(t.nonce[:]) // it fails only if it has gone
}

func (s *sockets) close() {
	_, _, _ = unix.Close(s.out), unix.Close(s.in), s.arrivals.Close()
}
