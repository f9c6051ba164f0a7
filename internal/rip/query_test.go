package rip

import (
	"net/netip"
	"testing"
	"time"
)

var monitor = netip.AddrPortFrom(peer(1).Addr(), 4000)

func lookups(prefixes ...netip.Prefix) []byte {
	return message{commandRequest, offers(prefixes)}.encode()
}

func TestOnlyTableQueryHasSplitHorizon(t *testing.T) {
	r := quietRouter(t, oneLink, netA)
	r.offer(1, netB, 2)
	r.sent = nil
	r.receive(1, monitor, lookups(netC, netB, netA), nil)
	r.receive(1, monitor, tableRequest.encode(), nil)
	for _, s := range r.sent {
		if s.To != monitor || s.command != commandResponse {
			t.Errorf("sent command %d to %v, want a response to %v", s.command, s.To, monitor)
		}
	}
	r.wantSent("1: 10.3.0.0/16=16 10.2.0.0/16=3 10.1.0.0/16=1", "1: 10.1.0.0/16=1 10.2.0.0/16=16")
}

func TestQueryKeepsNoReferenceToData(t *testing.T) {
	r := quietRouter(t, oneLink, netA)
	data := lookups(netA)
	if err := r.Receive(r.now, 1, monitor, data); err != nil {
		t.Fatal(err)
	}
	clear(data)
	r.poll()
	r.wantSent("1: 10.1.0.0/16=1")
}

func TestQueriesAreLimited(t *testing.T) {
	r := quietRouter(t, oneLink, netA)
	for range 20 {
		r.receive(1, monitor, lookups(netA), nil)
	}
	r.receive(1, monitor, lookups(netA), errBusy)
	r.wait(time.Second)
	r.receive(1, monitor, tableRequest.encode(), nil)
	r.sent = nil
	r.receive(1, monitor, tableRequest.encode(), errBusy)
	r.wantSent()
	r.receive(1, peer(1), tableRequest.encode(), nil)
	r.wantSent("1: request", "1: 10.1.0.0/16=1")
}
