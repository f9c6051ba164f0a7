package traffic

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"os"
	"time"

	"github.com/vns-router/vns/internal/api"
)

// mostLate is how far a sender catches up. What is older would be a burst that nobody asked for.
const mostLate = 250 * time.Millisecond

func (e *end) openUDP(ctx context.Context, port uint16) (*net.UDPConn, error) {
	conn, err := open(ctx, e, port, func(at netip.AddrPort) (net.PacketConn, error) { return e.listenPacket(ctx, "udp", at.String()) })
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

// sendUDP starts each datagram with the index of the sample in which it is due.
func sendUDP(ctx context.Context, e *end) (uint16, func() error, error) {
	conn, err := e.openUDP(ctx, 0)
	return 0, func() error {
		payload, gap, start, samples := make([]byte, e.Size), 8*float64(e.Size)/e.Rate, e.startOf(0), Samples(e.Flow)
		_ = conn.SetWriteDeadline(e.closing())
		for n := int64(0); ; n++ {
			n = max(n, int64((time.Since(start)-mostLate).Seconds()/gap))
			due := float64(n) * gap
			if due >= e.Until-e.From-1e-9 || !Sleep(ctx, start.Add(duration(due))) {
				return nil
			}
			index := min(uint32(due/e.Span+1e-9), samples-1)
			binary.BigEndian.PutUint32(payload, index)
			e.count(&api.Count{Index: index, Sent: 1})
			_, _ = conn.WriteToUDPAddrPort(payload, e.receiver()) // one that finds no route is lost
		}
	}, err
}

func receiveUDP(ctx context.Context, e *end) (uint16, func() error, error) {
	conn, err := e.openUDP(ctx, uint16(e.Port))
	if err != nil {
		return 0, nil, err
	}
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Port(), func() error {
		_ = conn.SetReadDeadline(e.closing())
		for payload := make([]byte, e.Size+1); ; {
			n, from, err := conn.ReadFromUDPAddrPort(payload)
			if errors.Is(err, os.ErrDeadlineExceeded) {
				return nil
			} else if err != nil {
				return err
			}
			if index := binary.BigEndian.Uint32(payload); from.Addr().Unmap() == e.Remote && n == int(e.Size) && index < Samples(e.Flow) {
				e.count(&api.Count{Index: index, Received: 1, Bytes: float64(n)})
			}
		}
	}, nil
}
