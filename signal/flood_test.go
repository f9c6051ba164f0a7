package signal

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net"
	"testing"
	"testing/synctest"
	"time"
)

func TestFloodRetriesAndPassesNewsOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plan := chain(3)
		first, middle, last := started("r0", plan, "l0"), started("r1", plan), started("r2", plan)
		tries := 0
		var conn net.Conn
		connect := func(from, to *LinkState) (here net.Conn) {
			here, there := net.Pipe()
			go func() { _ = to.Listen(from.self, there) }()
			return here
		}
		go first.Flood(t.Context(), "r1", func(context.Context) (io.ReadWriteCloser, error) {
			if tries++; tries == 1 {
				return nil, errors.New("starting up")
			}
			conn = connect(first, middle)
			return conn, nil
		})
		go middle.Flood(t.Context(), "r2", func(context.Context) (io.ReadWriteCloser, error) { return connect(middle, last), nil })
		time.Sleep(time.Second)
		expectDown(t, last, "l0")

		first.Set(plan, nil)
		synctest.Wait() // no time passes
		expectDown(t, last)

		conn.Close()
		first.Set(plan, []string{"l0"})
		time.Sleep(time.Second)
		expectDown(t, last, "l0")
	})
}

func FuzzListen(f *testing.F) {
	for _, seed := range [][]byte{{}, {0xff, 0xff, 0xff, 0xff, 0x7f}, {6, 0x0a, 4, 0x0a, 2, 'r', '0'}, {12, 0x0a, 10, 0x0a, 2, 'r', '0', 0x10, 9, 0x1a, 2, 'l', '0'}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := started("r0", chain(3))
		_ = s.Listen("r1", struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(data), io.Discard})
		if own := s.notices["r0"]; own.Down != nil {
			t.Fatalf("a neighbour has made it say %v", own)
		}
	})
}
