//go:build kernel

package ipsec

import (
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"fmt"
	"log"
	"log/slog"
	"net"
	"os"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/layout"
)

// A tap sees the frames on a router's eth0, and can send them again.
type tap struct {
	*router
	fd int
}

func newTap(r *router) tap {
	p := tap{router: r}
	r.Do(func() {
		p.fd = must(unix.Socket(unix.AF_PACKET, unix.SOCK_RAW|unix.SOCK_NONBLOCK|unix.SOCK_CLOEXEC, 0))
		all := binary.NativeEndian.Uint16([]byte{0, unix.ETH_P_ALL})
		r.check(unix.Bind(p.fd, &unix.SockaddrLinklayer{Protocol: all, Ifindex: must(net.InterfaceByName("eth0")).Index}))
	})
	r.rig.t.Cleanup(func() { _ = unix.Close(p.fd) })
	return p
}

// Offsets in a segment's frame.
const (
	udpPort       = 14 + 20 + 2
	udpChecksum   = 14 + 20 + 6
	innerProtocol = 50 + 14 + 9
)

// frames returns the IPv4 frames since the last call.
func (p tap) frames() (frames [][]byte) {
	for {
		frame := make([]byte, 2048)
		n, err := unix.Read(p.fd, frame)
		if errors.Is(err, unix.EAGAIN) {
			return frames
		}
		if p.check(err); binary.BigEndian.Uint16(frame[12:]) == unix.ETH_P_IP {
			frames = append(frames, frame[:n])
		}
	}
}

func TestNothingLeavesButESP(t *testing.T) {
	t.Parallel()
	g := newRig(t, plans(t))
	wire := newTap(g.west)
	kerneltest.Eventually(t, "the tunnel to drop a packet", func() bool {
		g.ab.Send()
		return g.west.sh("read n </sys/class/net/ve10-1/statistics/tx_errors; echo $n") != "0\n"
	})
	if frames := wire.frames(); len(frames) != 0 || g.ab.Received() != 0 {
		t.Fatalf("without keys, these left: %x", frames)
	}

	g.west.check(g.west.agree(fromA))
	g.carries()
	frames := wire.frames()
	if len(frames) < 2 {
		t.Errorf("the tap saw %d frames, want one each way", len(frames))
	}
	for _, f := range frames {
		if binary.BigEndian.Uint16(f[udpPort:]) != layout.SegmentPort || f[innerProtocol] != unix.IPPROTO_ESP || bytes.Contains(f, []byte("probe")) {
			t.Errorf("not ESP in a segment: %x", f)
		}
	}
}

func TestReplayWindowIs4096(t *testing.T) {
	t.Parallel()
	g := newRig(t, plans(t))
	g.west.check(g.west.agree(fromA))
	g.carries()
	if got := g.east.sh("ip xfrm state"); len(regexp.MustCompile(`(?s)flag .*?esn.*?replay_window 4096,`).FindAllString(got, -1)) != 2 {
		t.Error("want ESN and a window of 4096 on both SAs")
	}

	// Hold two packets back, until the second is the oldest that the window covers.
	g.east.sh("nft 'add table ip hold; add chain ip hold c { type filter hook input priority 0; policy drop; }'")
	wire, base := newTap(g.west), g.ab.Received()
	g.ab.Send()
	g.ab.Send()
	var held [][]byte
	kerneltest.Eventually(t, "two frames", func() bool { held = append(held, wire.frames()...); return len(held) == 2 })
	g.east.sh("nft delete table ip hold")
	const window, burst = 4096, 63
	for sent := 0; sent < window-1; {
		for range burst {
			g.ab.Send()
		}
		sent += burst
		kerneltest.Eventually(t, "a burst", func() bool { return g.ab.Received() == base+sent })
	}

	again := func(frame []byte, faults string) {
		clear(frame[udpChecksum:][:2]) // the tap saw it unfinished
		must(unix.Write(wire.fd, frame))
		kerneltest.Eventually(t, fmt.Sprintf("one late packet, and the errors %q", faults), func() bool {
			return g.ab.Received() == base+window && g.east.faults() == faults
		})
	}
	again(held[1], "")
	again(held[1], "XfrmInStateSeqError=1")
	// ESN takes a number below the window for one after a wrap, so its tag is wrong.
	again(held[0], "XfrmInStateProtoError=1 XfrmInStateSeqError=1")
}

// Not parallel, since it takes over the log.
func TestNoKeyReachesALogOrAnError(t *testing.T) {
	var text bytes.Buffer
	defer log.SetOutput(os.Stderr)
	defer slog.SetLogLoggerLevel(slog.SetLogLoggerLevel(slog.LevelDebug))
	log.SetOutput(&text)
	g := newRig(t, plans(t))
	g.west.check(g.west.agree(fromA))
	g.answering.Wait()

	keys := regexp.MustCompile(`gcm\(aes\)\) 0x(\w{72}) 128`).FindAllStringSubmatch(g.west.sh("ip xfrm state"), -1)
	if len(keys) != 2 || keys[0][1] == keys[1][1] {
		t.Fatalf("got %d keys of AES-256 with a salt, want two that differ", len(keys))
	}
	tunnel := g.west.tunnels[fromA]
	for _, k := range keys {
		key := must(hex.DecodeString(k[1]))
		err := g.west.addSA(tunnel, tunnel.sas[0], key)
		if !errors.Is(err, unix.EEXIST) {
			t.Errorf("adding an SA again gave %v", err)
		}
		fmt.Fprintf(&text, "%+v %#v", err, err)
		start := key[:6]
		for _, form := range []string{
			string(start), hex.EncodeToString(start), base64.StdEncoding.EncodeToString(start), strings.Trim(fmt.Sprintf("%d", start), "[]"),
		} {
			if strings.Contains(text.String(), form) {
				t.Errorf("a key shows in %q", &text)
			}
		}
	}
	if !strings.Contains(text.String(), "agreed keys") {
		t.Errorf("the log went elsewhere: %q", &text)
	}
}
