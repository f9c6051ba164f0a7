package signal

import (
	"bytes"
	"context"
	"errors"
	"io"
	"maps"
	"net"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/vns-router/vns/internal/linkstate"
	"github.com/vns-router/vns/vpn"
)

var chain = &vpn.Plan{Network: vpn.Network{
	Routers: []vpn.Router{{Name: "r0"}, {Name: "r1"}, {Name: "r2"}},
	Links:   []vpn.Link{{Name: "l0", Ends: [2]vpn.LinkEnd{{Router: "r0"}, {Router: "r1"}}}},
}}

func started(name string, down ...string) *LinkState {
	s := NewLinkState(name, func() {})
	s.Set(chain, down)
	return s
}

func expectDown(t *testing.T, s *LinkState, want ...string) {
	t.Helper()
	if links, _ := s.Down(); !slices.Equal(slices.Sorted(maps.Keys(links)), want) {
		t.Fatalf("%v are down, want %v", links, want)
	}
}

func TestFloodRetriesAndPassesNewsOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, middle, last := started("r0", "l0"), started("r1"), started("r2")
		tries := 0
		var conn net.Conn
		connect := func(from string, to *LinkState) (here net.Conn) {
			here, there := net.Pipe()
			go func() { _ = to.Listen(from, there) }()
			return here
		}
		go first.Flood(t.Context(), "r1", func(context.Context) (io.ReadWriteCloser, error) {
			if tries++; tries == 1 {
				return nil, errors.New("starting up")
			}
			conn = connect("r0", middle)
			return conn, nil
		})
		go middle.Flood(t.Context(), "r2", func(context.Context) (io.ReadWriteCloser, error) { return connect("r1", last), nil })
		time.Sleep(time.Second)
		expectDown(t, last, "l0")

		first.Set(chain, nil)
		synctest.Wait() // no time passes
		expectDown(t, last)

		conn.Close()
		first.Set(chain, []string{"l0"})
		time.Sleep(time.Second)
		expectDown(t, last, "l0")
	})
}

func FuzzListen(f *testing.F) {
	for _, seed := range [][]byte{{}, {0xff, 0xff, 0xff, 0xff, 0x7f}, {6, 0x0a, 4, 0x0a, 2, 'r', '0'}, {12, 0x0a, 10, 0x0a, 2, 'r', '0', 0x10, 9, 0x1a, 2, 'l', '0'}} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		s := started("r0")
		_ = s.Listen("r1", struct {
			io.Reader
			io.Writer
		}{bytes.NewReader(data), io.Discard})
		all, _ := s.state.Untold("r1", make(map[string]*linkstate.Notice))
		if own := all.Notices[slices.IndexFunc(all.Notices, func(n *linkstate.Notice) bool { return n.Router == "r0" })]; own.Down != nil {
			t.Fatalf("a neighbour has made it say %v", own)
		}
	})
}
