//go:build kernel

package vrf

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/kerneltest"
)

// answer has a host reply to each datagram with its name and the sender's address.
func answer(t *testing.T, host *kerneltest.NS, name string, addresses ...string) {
	for _, address := range addresses {
		host.Do(func() {
			conn, err := net.ListenPacket("udp", address)
			if err != nil {
				t.Fatal(err)
			}
			t.Cleanup(func() { _ = conn.Close() })
			go func() {
				for buffer := make([]byte, 9000); ; {
					n, from, err := conn.ReadFrom(buffer)
					if err != nil {
						return
					}
					reply := fmt.Appendf(nil, "%s saw %v", name, from.(*net.UDPAddr).IP)
					_, _ = conn.WriteTo(append(append(reply, '|'), buffer[:n]...), from)
				}
			}()
		})
	}
}

// A caller sends datagrams that carry its host's name.
type caller struct {
	*net.UDPConn
	t    *testing.T
	text string
}

func call(t *testing.T, host *kerneltest.NS, from, to string) (c caller) {
	t.Helper()
	host.Do(func() {
		local, err := net.ResolveUDPAddr("udp", from)
		if err != nil {
			t.Fatal(err)
		}
		conn, err := (&net.Dialer{LocalAddr: local}).Dial("udp", to)
		if err != nil {
			t.Fatal(err)
		}
		c = caller{conn.(*net.UDPConn), t, host.Name}
	})
	t.Cleanup(func() { _ = c.Close() })
	return c
}

func (c caller) ask() string {
	c.t.Helper()
	buffer := make([]byte, 9000)
	_, _ = c.Write([]byte(c.text))
	_ = c.SetReadDeadline(time.Now().Add(150 * time.Millisecond))
	n, _ := c.Read(buffer)
	reply, echo, _ := strings.Cut(string(buffer[:n]), "|")
	if n > 0 && echo != c.text {
		c.t.Errorf("%s got the answer to %q", c.text, echo)
	}
	return reply
}

func (c caller) hears(want string) caller {
	c.t.Helper()
	var got string
	kerneltest.Eventually(c.t, fmt.Sprint("an answer from ", c.RemoteAddr(), " to ", c.LocalAddr()), func() bool { got = c.ask(); return got != "" })
	if got != want {
		c.t.Errorf("from %v to %v: got %q, want %q", c.LocalAddr(), c.RemoteAddr(), got, want)
	}
	return c
}

// hearsNothing is for a way that others have just shown to be quick.
func (c caller) hearsNothing() {
	c.t.Helper()
	if got := c.ask(); got != "" {
		c.t.Errorf("from %v to %v: got %q, want no answer", c.LocalAddr(), c.RemoteAddr(), got)
	}
}

// configure gives a device addresses, and default routes by those with "via".
func configure(device string, addresses ...string) (commands []string) {
	for _, a := range addresses {
		switch {
		case strings.HasPrefix(a, "via "):
			commands = append(commands, "route add default "+a+" dev "+device)
		case strings.Contains(a, ":"):
			commands = append(commands, "address add "+a+" dev "+device+" nodad")
		default:
			commands = append(commands, "address add "+a+" dev "+device)
		}
	}
	return commands
}

func (r *router) host(port string, addresses ...string) *kerneltest.NS {
	return r.plug(port, configure("eth0", addresses...)...)
}
