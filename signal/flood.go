package signal

import (
	"bufio"
	"context"
	"io"
	"slices"
	"time"

	"google.golang.org/protobuf/encoding/protodelim"

	"github.com/vns-router/vns/internal/linkstate"
)

// FloodProtocol names, for TLS's ALPN, what Flood and Listen speak. The listener
// sends all the notices that it has, once. The caller does too, and then each new
// one. It is a bare stream, since the news of a failure must not wait for the
// making of a request at every hop.
const FloodProtocol = "vns-flood/1"

const (
	firstRetry   = 50 * time.Millisecond
	lastRetry    = time.Second
	largestFlood = 16 << 20
)

// Flood keeps a neighbour told, over one connection after another, until ctx ends.
func (s *LinkState) Flood(ctx context.Context, neighbour string, dial func(context.Context) (io.ReadWriteCloser, error)) {
	for pause := firstRetry; ; pause = min(2*pause, lastRetry) {
		if conn, err := dial(ctx); err == nil && s.tell(ctx, neighbour, conn) {
			pause = firstRetry
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// tell returns when conn fails, and reports whether it ever worked.
func (s *LinkState) tell(ctx context.Context, neighbour string, conn io.ReadWriteCloser) bool {
	ctx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	r, w := bufio.NewReader(conn), bufio.NewWriter(conn)
	if s.hear(neighbour, r) != nil {
		return false
	}
	go func() {
		_, _ = r.ReadByte() // nothing more comes, but the end
		hangUp()
	}()
	for told := make(map[string]*linkstate.Notice); ; {
		notices, more := s.state.Untold(neighbour, told)
		if len(notices.Notices) > 0 && send(w, notices) != nil {
			return true
		}
		select {
		case <-ctx.Done():
			return true
		case <-more:
		}
	}
}

// Listen is the other end of a neighbour's Flood. It returns when conn fails.
func (s *LinkState) Listen(neighbour string, conn io.ReadWriter) error {
	all, _ := s.state.Untold(neighbour, make(map[string]*linkstate.Notice))
	err := send(bufio.NewWriter(conn), all)
	for r := bufio.NewReader(conn); err == nil; {
		err = s.hear(neighbour, r)
	}
	return err
}

func send(w *bufio.Writer, notices *linkstate.Notices) error {
	if _, err := protodelim.MarshalTo(w, notices); err != nil {
		return err
	}
	return w.Flush()
}

func (s *LinkState) hear(neighbour string, r *bufio.Reader) error {
	var heard linkstate.Notices
	if err := (protodelim.UnmarshalOptions{MaxSize: largestFlood}).UnmarshalFrom(r, &heard); err != nil {
		return err
	}
	s.state.Merge(neighbour, &heard)
	// One that has just restarted leaves out its own, and may know nothing yet.
	if slices.ContainsFunc(heard.Notices, func(n *linkstate.Notice) bool { return n.Router == neighbour }) {
		s.setInformed()
	}
	return nil
}
