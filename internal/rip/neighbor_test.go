package rip

import (
	"slices"
	"testing"
	"time"
)

func TestNewLinkIsGreetedAtOnce(t *testing.T) {
	r := quietRouter(t, oneLink, netA)
	r.offer(1, netB, 1) // Starts a hold, which the greeting must ignore.
	r.sent = nil
	r.configure(twoLinks, netA)
	r.wantSent("2: request", "2: 10.1.0.0/16=1 10.2.0.0/16=2")
}

func TestRequestsBackOff(t *testing.T) {
	r := newRouter(t, oneLink)
	r.wait(10 * time.Minute)
	got := slices.Compact(gaps(r.take(commandRequest)))
	if want := []time.Duration{time.Second, 3 * time.Second, 30 * time.Second}; !slices.Equal(got, want) {
		t.Errorf("requests are %v apart, want %v", got, want)
	}
}

func TestFirstResponseIsNotTakenForTheTable(t *testing.T) {
	r := newRouter(t, oneLink, netA)
	r.sent = nil
	r.offer(1, netA, infinity)
	r.wantSent("1: request", "1: 10.1.0.0/16=1")
	r.wait(time.Second)
	r.wantSent("1: request")
	r.offer(1, netA, infinity)
	r.wait(20 * time.Second)
	r.wantSent()
}

func TestRestartedNeighborIsAnsweredAndAsked(t *testing.T) {
	r := quietRouter(t, oneLink, netA)
	r.receive(1, peer(1), tableRequest.encode(), nil)
	if to := r.sent[1].To; to != peer(1) {
		t.Errorf("answered to %v, want %v", to, peer(1))
	}
	r.wantSent("1: request", "1: 10.1.0.0/16=1")
	r.wait(time.Second)
	r.wantSent("1: request")
}

func TestFloodOfRequestsGetsOneTableASecond(t *testing.T) {
	r := quietRouter(t, oneLink, netA)
	for range 1000 {
		r.receive(1, peer(1), tableRequest.encode(), nil)
		r.wait(5 * time.Millisecond)
	}
	r.wait(5 * time.Second)
	if n := len(r.take(commandResponse)); n != 6 {
		t.Errorf("sent %d tables for 5s of requests, want 6", n)
	}
}
