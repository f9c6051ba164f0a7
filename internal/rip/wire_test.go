package rip

import (
	"bytes"
	"encoding/hex"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"
)

func unhex(t testing.TB, s string) []byte {
	b, err := hex.DecodeString(strings.Join(strings.Fields(s), ""))
	if err != nil {
		t.Fatal(err)
	}
	return b
}

const (
	hexRequest = "01020000 0000 0000 00000000 00000000 00000000 00000010"
	hexEntryA  = " 0002 0000 0a010000 ffff0000 00000000 00000001"
)

func TestNewLinkOnTheWire(t *testing.T) {
	r := newRouter(t, oneLink, netA)
	want := []string{hexRequest, "02020000" + hexEntryA}
	if len(r.sent) != len(want) {
		t.Fatalf("sent %d packets, want %d", len(r.sent), len(want))
	}
	for i, s := range r.sent {
		if s.To.String() != "224.0.0.9:520" || !bytes.Equal(s.Data, unhex(t, want[i])) {
			t.Errorf("sent %x to %v, want %s to the group", s.Data, s.To, want[i])
		}
	}
}

func TestTagIsPassedOnAndNextHopIsNot(t *testing.T) {
	r := quietRouter(t, twoLinks)
	data := unhex(t, "0202ffff 0002 beef 0a010000 ffff0000 c0000263 00000003")
	r.receive(1, peer(1), data, nil)
	want := unhex(t, "02020000 0002 beef 0a010000 ffff0000 00000000 00000004")
	if got := r.sent[1].Data; !bytes.Equal(got, want) {
		t.Errorf("sent %x, want %x", got, want)
	}
}

func TestResponsesHold25Entries(t *testing.T) {
	var sizes []int
	for _, s := range newRouter(t, oneLink, subnets(51)...).take(commandResponse) {
		sizes = append(sizes, len(s.Data))
	}
	if want := []int{504, 504, 24}; !slices.Equal(sizes, want) {
		t.Errorf("sizes are %v, want %v", sizes, want)
	}
}

func TestBadDatagramIsDropped(t *testing.T) {
	good := "02020000" + hexEntryA
	for name, tt := range map[string]struct {
		link uint16
		from netip.AddrPort
		data string
		want error
	}{
		"link down":          {2, peer(2), good, errLink},
		"stranger":           {1, peer(2), good, errPeer},
		"stranger's request": {1, peer(2), hexRequest, errPeer},
		"source port":        {1, netip.AddrPortFrom(peer(1).Addr(), 521), good, errPort},
		"empty":              {1, peer(1), "", errLength},
		"no entries":         {1, peer(1), "01020000", errLength},
		"trailing byte":      {1, peer(1), good + "00", errLength},
		"26 entries":         {1, peer(1), good + strings.Repeat(hexEntryA, 25), errLength},
		"version 0":          {1, peer(1), "02000000" + hexEntryA, errVersion},
		"version 1":          {1, peer(1), "02010000" + hexEntryA, errVersion},
		"command":            {1, peer(1), "03020000" + hexEntryA, errCommand},
		"password":           {1, peer(1), "02020000 ffff 0002" + strings.Repeat("61", 16) + hexEntryA, errAuth},
	} {
		t.Run(name, func(t *testing.T) {
			r := quietRouter(t, oneLink, netB)
			r.receive(tt.link, tt.from, unhex(t, tt.data), tt.want)
			r.wantRoutes()
			r.wantSent()
		})
	}
}

func TestBadEntryIsSkipped(t *testing.T) {
	for name, tt := range map[string]struct {
		entry string
		want  error
	}{
		"family":       {"000a 0000 0a020000 ffff0000 00000000 00000001", errFamily},
		"metric 0":     {"0002 0000 0a020000 ffff0000 00000000 00000000", errMetric},
		"metric 17":    {"0002 0000 0a020000 ffff0000 00000000 00000011", errMetric},
		"wide metric":  {"0002 0000 0a020000 ffff0000 00000000 80000001", errMetric},
		"hole in mask": {"0002 0000 0a000000 ff00ff00 00000000 00000001", errMask},
		"host bits":    {"0002 0000 0a020001 ffff0000 00000000 00000001", errMask},
		"no mask":      {"0002 0000 0a000000 00000000 00000000 00000001", errMask},
		"net 0":        {"0002 0000 00000000 ff000000 00000000 00000001", errMartian},
		"loopback":     {"0002 0000 7f000001 ffffffff 00000000 00000001", errMartian},
		"multicast":    {"0002 0000 e0000000 f0000000 00000000 00000001", errMartian},
		"broadcast":    {"0002 0000 ffffffff ffffffff 00000000 00000001", errMartian},
	} {
		t.Run(name, func(t *testing.T) {
			r := quietRouter(t, oneLink)
			r.receive(1, peer(1), unhex(t, "02020000"+tt.entry+hexEntryA), tt.want)
			r.wantRoutes(Route{netA, 1, 1})
		})
	}
}

func TestDefaultAndHostRoutesAreValid(t *testing.T) {
	r := quietRouter(t, oneLink)
	r.receive(1, peer(1), unhex(t, `02020000
		0002 0000 0a000001 ffffffff 00000000 00000001
		0002 0000 00000000 80000000 00000000 00000002
		0002 0000 00000000 00000000 00000000 00000003`), nil)
	r.wantRoutes(
		Route{netip.MustParsePrefix("0.0.0.0/0"), 1, 3},
		Route{netip.MustParsePrefix("0.0.0.0/1"), 1, 2},
		Route{netip.MustParsePrefix("10.0.0.1/32"), 1, 1})
}

func FuzzReceive(f *testing.F) {
	f.Add(unhex(f, hexRequest), uint16(Port))
	f.Add(unhex(f, "01020000"+hexEntryA), uint16(4000))
	f.Add(response(newEntry(netB, 1, 7), newEntry(netC, 15, 0), newEntry(netB, 16, 0)), uint16(Port))
	f.Fuzz(func(t *testing.T, data []byte, port uint16) {
		const limit = 4
		r := &router{Speaker: New(1, limit), t: t, now: epoch}
		r.configure(twoLinks, netA)
		err := r.Receive(r.now, 1, netip.AddrPortFrom(peer(1).Addr(), port), data)
		r.poll()
		if n := len(r.table.routes); n > limit {
			t.Fatalf("holding %d prefixes (Receive: %v)", n, err)
		}
		for _, route := range r.Routes() {
			if p := route.Prefix; p != p.Masked() || martian(p) || p == netA || route.Cost < 1 || route.Cost > 15 {
				t.Fatalf("installed %v", route)
			}
		}
		r.wait(routeTimeout + garbageTime + time.Second)
		if n := len(r.table.routes); n != 1 {
			t.Fatalf("%d prefixes outlived their timers", n-1)
		}
	})
}
