package hosts

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"github.com/vns-router/vns/internal/kernel"
)

// What a site sends beyond this waits in the socket, or is dropped by the kernel.
const (
	packetRate  = 50 // a second
	packetBurst = 200
)

type device struct {
	name       string
	index, mtu int // 0 while it is missing
}

func findDevice(name string) (d device, err error) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return d, err
	}
	defer unix.Close(fd)
	request, err := unix.NewIfreq(name)
	if err == nil {
		err = unix.IoctlIfreq(fd, unix.SIOCGIFMTU, request)
	}
	if err == nil {
		d.index, err = kernel.DeviceIndex(fd, name)
	}
	if errors.Is(err, unix.ENODEV) {
		return device{name: name}, nil
	} else if err != nil {
		return d, fmt.Errorf("looking for device %s: %w", name, err)
	}
	return device{name, d.index, int(request.Uint32())}, nil
}

// A wire sends and receives one device's IP packets, below its VRF and the guard.
type wire struct {
	file    *os.File
	raw     syscall.RawConn
	address unix.SockaddrLinklayer
	limit   *rate.Limiter
	buffer  [1500]byte

	lastSource netip.Addr
}

func openWire(d device, protocol uint16, filter []bpf.Instruction) (*wire, error) {
	// A port's socket also gets the frames of its VLANs, which are other customers'.
	fd, err := kernel.PacketSocket(unix.SOCK_DGRAM, append([]bpf.Instruction{
		bpf.LoadExtension{Num: bpf.ExtInterfaceIndex},
		bpf.JumpIf{Cond: bpf.JumpNotEqual, Val: uint32(d.index), SkipTrue: 2},
		bpf.LoadExtension{Num: bpf.ExtType},
		bpf.JumpIf{Cond: bpf.JumpLessThan, Val: unix.PACKET_OTHERHOST, SkipTrue: 1},
		bpf.RetConstant{},
	}, filter...))
	if err != nil {
		return nil, err
	}
	w := &wire{file: os.NewFile(uintptr(fd), d.name), address: *kernel.PacketAddress(d.index, protocol), limit: rate.NewLimiter(packetRate, packetBurst)}
	if err = unix.Bind(fd, &w.address); err == nil {
		w.raw, err = w.file.SyscallConn()
	}
	if err != nil {
		return nil, errors.Join(err, w.file.Close())
	}
	return w, nil
}

// receive returns a packet that is good until the next call, or nil at the deadline,
// which may be zero, and once ctx has ended and w is interrupted.
func (w *wire) receive(ctx context.Context, deadline time.Time) []byte {
	_ = w.file.SetReadDeadline(deadline) // before ctx is looked at, so that it undoes no interruption
	for w.limit.Wait(ctx) == nil {
		// Any other error is the news that the device has gone down.
		if n, err := w.file.Read(w.buffer[:]); err == nil {
			return w.buffer[:n]
		} else if errors.Is(err, os.ErrDeadlineExceeded) {
			break
		}
	}
	return nil
}

func (w *wire) interrupt() {
	_ = w.file.SetReadDeadline(time.Unix(1, 0))
}

// send never waits. Hosts ask again for what is lost.
func (w *wire) send(to net.HardwareAddr, packet []byte) (err error) {
	address := w.address
	address.Halen = uint8(copy(address.Addr[:], to))
	failed := w.raw.Control(func(fd uintptr) { err = unix.Sendto(int(fd), packet, 0, &address) })
	return errors.Join(failed, err)
}

// mac returns the device's, or nil if that has gone.
func (w *wire) mac() (mac net.HardwareAddr) {
	_ = w.raw.Control(func(fd uintptr) {
		name, _ := unix.Getsockname(int(fd))
		if own, ok := name.(*unix.SockaddrLinklayer); ok && own.Halen == 6 {
			mac = own.Addr[:6]
		}
	})
	return mac
}

// linkLocal returns the device's address, unless that is missing or still tentative.
// Connecting a socket sends nothing, and is cheaper than listing every address.
func (w *wire) linkLocal() (netip.Addr, bool) {
	fd, err := unix.Socket(unix.AF_INET6, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return netip.Addr{}, false
	}
	defer unix.Close(fd)
	const discard = 9
	if unix.Connect(fd, &unix.SockaddrInet6{Addr: allNodes.As16(), Port: discard, ZoneId: uint32(w.address.Ifindex)}) != nil {
		return netip.Addr{}, false
	}
	name, _ := unix.Getsockname(fd)
	own, ok := name.(*unix.SockaddrInet6)
	if !ok || !netip.AddrFrom16(own.Addr).IsLinkLocalUnicast() {
		return netip.Addr{}, false
	}
	w.lastSource = netip.AddrFrom16(own.Addr)
	return w.lastSource, true
}

func (w *wire) close() {
	_ = w.file.Close()
}
