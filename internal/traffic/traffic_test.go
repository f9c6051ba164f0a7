package traffic

import (
	"context"
	"io"
	"math"
	"net"
	"net/netip"
	"strings"
	"syscall"
	"testing"

	"golang.org/x/net/ipv4"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/rpc"
)

// A call is one end of a flow on the loopback device, and its caller.
type call struct {
	requests  chan *api.TrafficRequest
	responses chan *api.TrafficResponse
	err       error // once responses is closed
	port      uint32
}

func (c *call) Send(m *api.TrafficResponse) error { c.responses <- m; return nil }

func (c *call) Receive() (*api.TrafficRequest, error) {
	if m, ok := <-c.requests; ok {
		return m, nil
	}
	return nil, io.EOF
}

var loopback = netip.MustParseAddr("127.0.0.1")

func start(t *testing.T, f *api.Flow) *call {
	c := &call{requests: make(chan *api.TrafficRequest, 2), responses: make(chan *api.TrafficResponse, 1000)}
	t.Cleanup(func() { close(c.requests) })
	c.requests <- &api.TrafficRequest{Flow: f}
	go func() {
		defer close(c.responses)
		c.err = Serve(t.Context(), c, func(*api.Flow) (Place, error) { return Place{Local: loopback, Remote: loopback}, nil })
	}()
	c.port = (<-c.responses).GetPort()
	return c
}

func (c *call) begin() *call { c.requests <- &api.TrafficRequest{}; return c }

// total adds up all counts, and says how many indexes had one.
func (c *call) total(t *testing.T) (sum *api.Count, indexes int) {
	sum, seen := new(api.Count), make(map[uint32]bool)
	for m := range c.responses {
		for _, count := range m.Counts {
			sum, seen[count.Index] = Sum(sum, count), true
		}
	}
	if c.err != nil {
		t.Fatal(c.err)
	}
	return sum, len(seen)
}

func TestUDPCountsOnlyItsOwnDatagrams(t *testing.T) {
	t.Parallel()
	receiver := start(t, &api.Flow{Protocol: "udp", Receive: true, Until: 0.5, Span: 0.1, Size: 100, Rate: 80e3}).begin()
	for _, stray := range []struct {
		from    string
		payload []byte
	}{{"127.0.0.2", make([]byte, 100)}, {"127.0.0.1", make([]byte, 101)}, {"127.0.0.1", nil}, {"127.0.0.1", []byte{3: 5, 99: 0}}} {
		conn, err := net.DialUDP("udp", &net.UDPAddr{IP: net.ParseIP(stray.from)}, &net.UDPAddr{IP: loopback.AsSlice(), Port: int(receiver.port)})
		if err != nil {
			t.Fatal(err)
		}
		_, _ = conn.Write(stray.payload)
		conn.Close()
	}
	sent, _ := start(t, &api.Flow{Protocol: "udp", Port: receiver.port, Until: 0.5, Span: 0.1, Size: 100, Rate: 80e3}).begin().total(t)
	if got, _ := receiver.total(t); sent.Sent == 0 || sent.Sent > 50 || got.Received != sent.Sent || got.Bytes != 100*float64(sent.Sent) {
		t.Errorf("sent %v, and received %v", sent, got)
	}
}

func TestDatagramsCarryTheDSCP(t *testing.T) {
	t.Parallel()
	conn, err := (&end{Flow: &api.Flow{Dscp: 46}, Place: Place{Local: loopback}}).openUDP(t.Context(), 0)
	if err != nil {
		t.Fatal(err)
	}
	if tos, err := ipv4.NewConn(conn).TOS(); tos != 0xb8 {
		t.Errorf("the type of service is %#x (%v)", tos, err)
	}
}

func TestTCPHasEverySample(t *testing.T) {
	t.Parallel()
	receiver := start(t, &api.Flow{Protocol: "tcp", Receive: true, Until: 1, Span: 0.3, Window: 200e3})
	sum, samples := start(t, &api.Flow{Protocol: "tcp", Port: receiver.port, Until: 1, Span: 0.3, Rate: 80e3, Window: 200e3}).begin().total(t)
	// A second of its rate is 10 kB, and the kernel's first flight alone is 300 kB here.
	if samples != 4 || sum.Bytes == 0 || sum.Bytes > 100e3 {
		t.Errorf("got %d samples of %v", samples, sum)
	}
}

func TestTCPWithoutAReceiverMeasuresNothingArriving(t *testing.T) {
	t.Parallel()
	gone := start(t, &api.Flow{Protocol: "udp", Receive: true, Span: 1, Size: 16, Rate: 1}) // for a port that TCP is unlikely to have
	if sum, samples := start(t, &api.Flow{Protocol: "tcp", Port: gone.port, Until: 0.2, Span: 0.1, Rate: 1e3}).begin().total(t); samples != 2 || sum.Bytes != 0 {
		t.Errorf("got %d samples of %v", samples, sum)
	}
}

func TestAFlowEndsWithItsCaller(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"tcp", "udp"} {
		c := start(t, &api.Flow{Protocol: protocol, Receive: true, Until: longest, Span: 1, Size: 16, Rate: 1}).begin()
		c.requests <- nil
		for range c.responses { // until its end
		}
		if c.err != context.Canceled { //nolint:errorlint // Nothing else may be wrong.
			t.Errorf("%s ended with %v", protocol, c.err)
		}
	}
}

func TestAVRFsPortsRunOut(t *testing.T) {
	e, taken := &end{Flow: &api.Flow{Site: "hq"}, Place: Place{Local: loopback, VRF: "va1-1"}}, make(map[uint16]bool)
	for {
		_, err := open(t.Context(), e, 0, func(at netip.AddrPort) (io.Closer, error) {
			if taken[at.Port()] {
				return nil, syscall.EADDRINUSE
			}
			taken[at.Port()] = true
			return io.NopCloser(nil), nil
		})
		if err != nil {
			if len(taken) != rpc.TrafficPorts || !taken[rpc.FirstTrafficPort] || !strings.Contains(err.Error(), "site hq") {
				t.Errorf("after the ports %v: %v", taken, err)
			}
			return
		}
	}
}

func TestRefusals(t *testing.T) {
	for want, f := range map[string]*api.Flow{
		`can't be ""`:      nil,
		`can't be "ping"`:  {Protocol: "ping", Receive: true},
		"within 24 hours":  {Protocol: "tcp", Until: longest + 1, Span: 1},
		"must end":         {Protocol: "tcp", Until: math.NaN(), Span: 1},
		"10 ms or more":    {Protocol: "ping", Until: 1, Size: 56},
		"size can't be 15": {Protocol: "ping", Span: 1, Size: 15},
		"rate can't be 0":  {Protocol: "udp", Span: 1, Size: 16},
		"65535 at most":    {Protocol: "tcp", Span: 1, Port: 1 << 16},
	} {
		if err := start(t, f).err; err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%v gives %v, want %q", f, err, want)
		}
	}
}
