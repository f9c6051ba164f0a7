package rsvp

import (
	"bytes"
	"encoding/hex"
	"strings"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/checksum"
)

// Laid out from RFC 2205, appendix A, and RFC 2210 §3.2.1.
const sampleResv = `
	10 02 0000 40 00 0060
	000c 01 01  0a020102 11 00 138c
	000c 03 01  0a020102 00000000
	0008 05 01  00007530
	0008 08 01  0000000a
	0024 09 02  00000007 05000006 7f000005 47c35000 447a0000 49742400 000000c8 000003e8
	000c 0a 01  0a010102 0000 0fa0`

func TestResvIsAsTheRFCHasIt(t *testing.T) {
	want, _ := hex.DecodeString(strings.Join(strings.Fields(sampleResv), ""))
	got := hostResv(1e5).with(func(m *message) { m.ttl = 64 }).encode()
	if m, err := decode(want); err != nil || !bytes.Equal(m.encode(), got) || !bytes.Equal(got[4:], want[4:]) || checksum.Of(got) != 0 {
		t.Errorf("got %x, want %x: %v", got, want, err)
	}
	for i := range 8 * len(got) {
		spoilt := bytes.Clone(got)
		spoilt[i/8] ^= 1 << (i % 8)
		if _, err := decode(spoilt); err == nil {
			t.Errorf("bit %d can be wrong", i)
		}
	}
}

func TestChecksumIsRFC1071s(t *testing.T) {
	if got := checksum.Of([]byte{0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7}); got != ^uint16(0xddf2) {
		t.Errorf("got %x", got)
	}
}

// Whatever is read can be written again, and no node trips over it.
func FuzzMessage(f *testing.F) {
	seeds := newNetwork(f, file)
	seeds.lose = func(_, _ string, m *message) bool { f.Add(m.encode()); return false }
	seeds.release(seeds.reserve("all", 5e6))
	f.Add(hostPath().encode())
	f.Add(hostResv(1e5).encode())
	f.Fuzz(func(t *testing.T, data []byte) {
		if len(data) >= headerSize {
			data = bytes.Clone(data)
			data[2], data[3] = 0, 0
			be.PutUint16(data[6:], uint16(len(data)))
		}
		m, err := decode(data)
		if err != nil {
			return
		}
		if again, err := decode(m.encode()); len(m.encode()) <= Largest && (err != nil || !bytes.Equal(again.encode(), m.encode())) {
			t.Fatalf("%+v came back as %+v: %v", m, again, err)
		}
		n := newNetwork(t, file)
		n.say(hostPath(), pathArrives)
		n.say(hostResv(1e5), resvArrives)
		for name, d := range n.desks {
			for _, e := range d.Book().Ends {
				n.flying = append(n.flying, flight{name, Packet{Link: e.Number, From: e.PeerAddress, TTL: LinkTTL, Data: data}})
			}
			for _, site := range d.Book().Sites {
				n.flying = append(n.flying, flight{name, Packet{Site: site.Name, From: site.Addresses[0].Addr().Next(), Data: data}}, flight{name, Packet{From: source, Data: data}})
			}
		}
		n.run(2 * time.Second)
	})
}
