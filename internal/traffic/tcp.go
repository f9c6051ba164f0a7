package traffic

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/api"
)

const (
	dialPatience = 3 * time.Second
	redial       = 500 * time.Millisecond
	beat         = 20 * time.Millisecond // between the writes of a flow that has a rate
	chunk        = 64 << 10
)

// A tcpSender calls again whenever it has no connection, since an experiment may start
// with its sites apart.
type tcpSender struct {
	*end
	mu     sync.Mutex
	conn   *net.TCPConn
	before uint64 // bytes that earlier connections had acknowledged
}

func sendTCP(ctx context.Context, e *end) (uint16, func() error, error) {
	s := &tcpSender{end: e}
	if err := s.dial(ctx); errors.Is(err, unix.EADDRINUSE) || errors.Is(err, unix.EADDRNOTAVAIL) {
		return 0, nil, err
	}
	return 0, func() error {
		if Sleep(ctx, e.startOf(0)) {
			go s.fill(ctx)
		}
		var counted uint64
		for i := uint32(0); i < Samples(e.Flow) && Sleep(ctx, e.startOf(i+1)); i++ {
			total := max(counted, s.acknowledged())
			e.count(&api.Count{Index: i, Bytes: float64(total - counted)})
			counted = total
		}
		return nil
	}, nil
}

func (s *tcpSender) dial(ctx context.Context) error {
	backlog := option{unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, 2 * s.portion()} // which follows an outage as a burst
	c, err := open(ctx, s.end, 0, func(at netip.AddrPort) (net.Conn, error) {
		d := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(at), Timeout: dialPatience, KeepAlive: -1, Control: s.control(backlog)}
		return d.DialContext(ctx, "tcp", s.receiver().String())
	})
	if err != nil {
		return err
	}
	conn := c.(*net.TCPConn)
	if s.Window > 0 {
		reserve(conn, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, 2*int(s.Window)+4*chunk)
	}
	before := s.acknowledged()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.conn != nil {
		_ = s.conn.Close()
	}
	s.conn, s.before = conn, before
	return conn.SetLinger(0) // or what is queued would be sent after the end
}

// portion is the size of a write.
func (s *tcpSender) portion() int {
	if s.Rate == 0 {
		return chunk
	}
	return int(min(max(1, s.Rate/8*beat.Seconds()), chunk))
}

// fill keeps to the rate itself, since the kernel's pacing spares the first ten packets.
// It is the only one to replace the connection from now on.
func (s *tcpSender) fill(ctx context.Context) {
	data, gap := make([]byte, s.portion()), time.Duration(0)
	if s.Rate > 0 {
		gap = duration(8 * float64(len(data)) / s.Rate)
	}
	for due := time.Now(); Sleep(ctx, due); due = due.Add(max(gap, time.Since(due)-mostLate)) {
		if s.conn != nil {
			if _, err := s.conn.Write(data); err == nil {
				continue
			}
		}
		if Sleep(ctx, time.Now().Add(redial)) {
			_ = s.dial(ctx) // it shows as no throughput
		}
	}
}

func (s *tcpSender) acknowledged() uint64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	total := s.before
	if s.conn == nil {
		return total
	}
	if raw, err := s.conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			if info, err := unix.GetsockoptTCPInfo(int(fd), unix.IPPROTO_TCP, unix.TCP_INFO); err == nil {
				total += max(info.Bytes_acked, 1) - 1 // that was the SYN
			}
		})
	}
	return total
}

func receiveTCP(ctx context.Context, e *end) (uint16, func() error, error) {
	l, err := open(ctx, e, uint16(e.Port), func(at netip.AddrPort) (net.Listener, error) {
		lc := net.ListenConfig{KeepAlive: -1, Control: e.control(e.clamp()...)}
		lc.SetMultipathTCP(false)
		return lc.Listen(ctx, "tcp", at.String())
	})
	if err != nil {
		return 0, nil, err
	}
	if e.Window > 0 {
		reserve(l.(*net.TCPListener), unix.SO_RCVBUFFORCE, unix.SO_RCVBUF, 2*int(e.Window)+chunk)
	}
	go e.accept(l.(*net.TCPListener))
	return l.Addr().(*net.TCPAddr).AddrPort().Port(), func() error {
		Sleep(ctx, e.closing())
		return nil
	}, nil
}

// accept keeps the sender's latest connection, and ends with the listener.
func (e *end) accept(l *net.TCPListener) {
	var latest *net.TCPConn
	for {
		conn, err := l.AcceptTCP()
		if err == nil {
			if _ = conn.SetLinger(0); conn.RemoteAddr().(*net.TCPAddr).AddrPort().Addr().Unmap() != e.Remote {
				_ = conn.Close()
				continue
			}
		}
		if latest != nil {
			_ = latest.Close()
		}
		if err != nil {
			return
		}
		latest = conn
		go e.drain(conn)
	}
}

func (e *end) drain(conn *net.TCPConn) {
	raw, err := conn.SyscallConn()
	for data := make([]byte, chunk); err == nil; {
		// Since Linux 6.10, the kernel forgets the clamp when packets change their size.
		if _, err = conn.Read(data); e.Window > 0 {
			_ = set(raw, e.clamp()...)
		}
	}
}

func (e *end) clamp() []option {
	if e.Window == 0 {
		return nil
	}
	return []option{{unix.IPPROTO_TCP, unix.TCP_WINDOW_CLAMP, int(e.Window)}}
}
