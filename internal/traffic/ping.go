package traffic

import (
	"context"
	"crypto/rand"
	"encoding/binary"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
)

// A pinger's payload starts with its key, and then the sample's index.
type pinger struct {
	*end
	conn           *net.IPConn
	request, reply icmp.Type
	key            [8]byte

	mu       sync.Mutex
	awaited  map[uint32]time.Time // when each was sent
	answered chan struct{}
}

func ping(ctx context.Context, e *end) (uint16, func() error, error) {
	p := &pinger{end: e, request: ipv4.ICMPTypeEcho, reply: ipv4.ICMPTypeEchoReply, awaited: make(map[uint32]time.Time), answered: make(chan struct{}, 1)}
	network := "ip4:1"
	if e.Local.Is6() {
		network, p.request, p.reply = "ip6:58", ipv6.ICMPTypeEchoRequest, ipv6.ICMPTypeEchoReply
	}
	_, _ = rand.Read(p.key[:]) // it never fails
	conn, err := open(ctx, e, 0, func(at netip.AddrPort) (net.PacketConn, error) {
		return e.listenPacket(ctx, network, at.Addr().String(), option{unix.SOL_SOCKET, unix.SO_TIMESTAMPNS_NEW, 1})
	})
	if err != nil {
		return 0, nil, err
	}
	p.conn = conn.(*net.IPConn)
	go p.listen()
	return 0, func() error { return p.run(ctx) }, nil
}

func (p *pinger) run(ctx context.Context) error {
	ctx, cancel := context.WithDeadline(ctx, p.closing())
	defer cancel()
	payload, to := make([]byte, p.Size), &net.IPAddr{IP: p.Remote.AsSlice()}
	copy(payload, p.key[:])
	_ = p.conn.SetWriteDeadline(p.closing())
	for i := uint32(0); i < Samples(p.Flow) && Sleep(ctx, p.startOf(i)); i++ {
		binary.BigEndian.PutUint32(payload[len(p.key):], i)
		echo, err := (&icmp.Message{Type: p.request, Body: &icmp.Echo{ID: int(binary.BigEndian.Uint16(p.key[:])), Seq: int(uint16(i)), Data: payload}}).Marshal(nil)
		if err != nil {
			return err
		}
		p.count(&api.Count{Index: i, Sent: 1})
		p.mu.Lock()
		p.awaited[i] = time.Now()
		p.mu.Unlock()
		_, _ = p.conn.WriteToIP(echo, to) // one that finds no route is lost
	}
	for p.isWaiting() && ctx.Err() == nil {
		select {
		case <-p.answered:
		case <-ctx.Done():
		}
	}
	return nil
}

func (p *pinger) isWaiting() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return len(p.awaited) > 0
}

// listen ends with the socket.
func (p *pinger) listen() {
	packet, control := make([]byte, mostSize+100), make([]byte, 64)
	for {
		n, controlSize, _, _, err := p.conn.ReadMsgIP(packet, control)
		if err != nil {
			return
		}
		if index, ok := p.answers(packet[:n]); ok {
			p.settle(index, arrival(control[:controlSize]))
		}
	}
}

// answers returns the index of the ping that a packet is the answer to.
func (p *pinger) answers(packet []byte) (index uint32, ok bool) {
	if p.Local.Is4() && len(packet) > 0 {
		packet = packet[min(len(packet), int(packet[0]&0xf)*4):]
	}
	m, err := icmp.ParseMessage(p.reply.Protocol(), packet)
	if err != nil || m.Type != p.reply {
		return 0, false
	}
	data := m.Body.(*icmp.Echo).Data
	if len(data) < leastSize || [8]byte(data) != p.key {
		return 0, false
	}
	return binary.BigEndian.Uint32(data[len(p.key):]), true
}

func (p *pinger) settle(index uint32, arrived time.Time) {
	p.mu.Lock()
	defer p.mu.Unlock()
	sent, ok := p.awaited[index]
	if !ok {
		return
	}
	delete(p.awaited, index)
	took := arrived.Sub(sent)
	if most := time.Since(sent); took <= 0 || took > most { // the wall clock has been set
		took = most
	}
	p.count(&api.Count{Index: index, Received: 1, RttMs: float64(took.Microseconds()) / 1000})
	select {
	case p.answered <- struct{}{}:
	default:
	}
}

// arrival returns the kernel's time for a packet, which leaves out our waking up.
func arrival(control []byte) time.Time {
	if len(control) < unix.SizeofCmsghdr {
		return time.Now()
	}
	header, data, _, err := unix.ParseOneSocketControlMessage(control)
	if err != nil || header.Type != unix.SO_TIMESTAMPNS_NEW || len(data) < 16 {
		return time.Now()
	}
	return time.Unix(int64(binary.NativeEndian.Uint64(data)), int64(binary.NativeEndian.Uint64(data[8:])))
}
