// Package probe sends ICMP echoes inside a VRF.
package probe

import (
	"context"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"syscall"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kernel"
)

// ErrNoAnswer is the result of a probe that nobody answered in time.
var ErrNoAnswer = errors.New("no answer")

// A Prober sends one probe at a time.
type Prober struct {
	*family
	conn    net.PacketConn
	id, seq int
}

// A family is what differs between ICMP and ICMPv6.
type family struct {
	network        string
	request, reply icmp.Type
	headerSize     int // of our probes, which have no options
	setTTL         func(net.PacketConn, int) error
}

var (
	four = &family{"ip4:icmp", ipv4.ICMPTypeEcho, ipv4.ICMPTypeEchoReply, ipv4.HeaderLen,
		func(c net.PacketConn, ttl int) error { return ipv4.NewPacketConn(c).SetTTL(ttl) }}
	six = &family{"ip6:ipv6-icmp", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply, ipv6.HeaderLen,
		func(c net.PacketConn, ttl int) error { return ipv6.NewPacketConn(c).SetHopLimit(ttl) }}
)

// An Answer comes from the destination, or from where the probe's life ended.
type Answer struct {
	From      netip.Addr
	RoundTrip time.Duration
	Arrived   bool
}

// Open prepares to probe from an address in a VRF.
func Open(ctx context.Context, vrf string, source netip.Addr) (*Prober, error) {
	lc := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) (err error) {
		failed := raw.Control(func(fd uintptr) { err = unix.BindToDevice(int(fd), vrf) })
		return errors.Join(failed, err)
	}}
	f := four
	if source.Is6() {
		f = six
	}
	conn, err := lc.ListenPacket(ctx, f.network, source.String())
	if err != nil {
		return nil, err
	}
	return &Prober{family: f, conn: conn, id: rand.N(1 << 16)}, nil
}

// Close frees the socket.
func (p *Prober) Close() {
	_ = p.conn.Close()
}

// Send sends an echo that may pass ttl-1 nodes, and waits for its answer.
func (p *Prober) Send(to netip.Addr, ttl int, patience time.Duration) (Answer, error) {
	p.seq++
	echo, err := (&icmp.Message{Type: p.request, Body: &icmp.Echo{ID: p.id, Seq: p.seq}}).Marshal(nil)
	if err = errors.Join(err, p.setTTL(p.conn, ttl), p.conn.SetDeadline(time.Now().Add(patience))); err != nil {
		return Answer{}, err
	}
	sent := time.Now()
	if _, err := p.conn.WriteTo(echo, &net.IPAddr{IP: to.AsSlice()}); err != nil {
		return Answer{}, err
	}
	for buffer := make([]byte, 1500); ; {
		n, from, err := p.conn.ReadFrom(buffer)
		if errors.Is(err, os.ErrDeadlineExceeded) {
			return Answer{}, ErrNoAnswer
		} else if err != nil {
			return Answer{}, err
		}
		if echo, arrived := p.answered(buffer[:n]); echo != nil && echo.ID == p.id && echo.Seq == p.seq {
			return Answer{kernel.Addr(from.(*net.IPAddr).IP), time.Since(sent), arrived}, nil
		}
	}
}

// answered returns the echo that an ICMP message answers or quotes, if any.
func (f *family) answered(packet []byte) (echo *icmp.Echo, arrived bool) {
	m, err := icmp.ParseMessage(f.reply.Protocol(), packet)
	if err != nil {
		return nil, false
	}
	expected := f.reply
	if expired, ok := m.Body.(*icmp.TimeExceeded); ok && len(expired.Data) > f.headerSize {
		if m, err = icmp.ParseMessage(f.reply.Protocol(), expired.Data[f.headerSize:]); err != nil {
			return nil, false
		}
		expected = f.request
	}
	if m.Type != expected {
		return nil, false
	}
	echo, _ = m.Body.(*icmp.Echo)
	return echo, expected == f.reply
}
