package controller

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

func (n *network) tell(router string, at time.Duration, link, state string) {
	conn := n.routers[router].conn()
	sighting := &api.Sighting{UnixMicro: time.Unix(1e9, 0).Add(at).UnixMicro(), Link: link, State: state}
	must(api.NewWitnessClient(conn.Client, conn.URL).Tell(n.Context(), &api.TellRequest{Sightings: []*api.Sighting{sighting}}))
}

func (n *network) events(c *api.Client, req *api.EventsRequest) (lines []string) {
	for _, e := range must(c.Events(n.Context(), req)).Events {
		lines = append(lines, strings.Join(strings.Fields(fmt.Sprint(e.Kind, " ", e.Name, " ", e.State, " ", e.SeenBy, " ", e.Vpns)), " "))
	}
	return lines
}

func TestEachEventIsListedOnceAndInOrder(t *testing.T) {
	n := running(t, provider+acme+initech)
	for range 2 { // as if the answers were lost
		n.tell("core", 0, "core–east", api.Down)
		n.tell("core", 2*time.Second, "core–east", api.Up)
		n.tell("core", 4*time.Second, "core–east", api.Down)
		// East was cut off, and tells late.
		n.tell("east", time.Millisecond, "core–east", api.Down)
		n.tell("east", 4001*time.Millisecond, "core–east", api.Down)
		n.tell("west", time.Second, "core–west", api.Down)
		n.tell("west", 5*time.Second, "core–west", api.Silent)
		n.tell("west", 0, "core–east", api.Damped) // not its link
		n.restart()
	}
	equal(t, "events", n.events(n.admin, &api.EventsRequest{}), []string{
		"link core–east down core [acme]", "link core–west down west [acme initech]", "link core–east up core [acme]",
		"link core–east down core [acme]", "router core silent west []",
	})
	equal(t, "a tenant's", n.events(n.client(n.addUser("t", "tenant", "initech")), &api.EventsRequest{}), []string{"link down [initech]"})

	last, next := must(n.admin.Events(t.Context(), &api.EventsRequest{Limit: 1})).Events[0].Id, make(chan []string)
	go func() { next <- n.events(n.admin, &api.EventsRequest{After: last, Wait: true}) }()
	n.tell("west", time.Minute, "core–west", api.Up)
	equal(t, "the next", <-next, []string{"link core–west up west [acme initech]"})
}

func TestDrillReachesBothEndsAndLastsUntilItsLinkGoes(t *testing.T) {
	twice := "  twice: {links: [{between: [west, east], bandwidth: 1Mbit}, {between: [east, west], bandwidth: 1Mbit}]}\n"
	n := running(t, provider+acme+twice)
	tenant := n.client(n.addUser("t", "tenant", "twice"))
	set := func(state string, index uint32, between ...string) (*api.SetLinkResponse, error) {
		return tenant.SetLink(t.Context(), &api.SetLinkRequest{Vpn: "twice", Between: between, State: state, Index: index})
	}
	expect := func(west, east []vpn.VirtualLinkID) {
		t.Helper()
		equal(t, "drills on west, core and east",
			[][]vpn.VirtualLinkID{n.routers["west"].held().Drills.Links, n.routers["core"].held().Drills.Links, n.routers["east"].held().Drills.Links},
			[][]vpn.VirtualLinkID{west, nil, east})
	}
	_, err := set(api.Down, 0, "west", "east")
	expectError(t, err, connect.CodeFailedPrecondition, "--index, from 1 to 2")
	_, err = set(api.Down, 0, "west", "core")
	expectError(t, err, connect.CodeNotFound, `has no node "core"`)

	second := []vpn.VirtualLinkID{{VPN: 2, Number: 2}}
	n.routers["east"].goOffline()
	equal(t, "behind", must(set(api.Down, 2, "west", "east")).Behind, []string{"east"})
	expect(second, nil)
	n.restart()
	n.join("east")
	n.mustApply(provider+twice, 2)
	n.routers["west"].goOffline()
	n.routers["west"].boot()
	expect(second, second)
	must(set(api.Up, 2, "east", "west"))
	expect(nil, nil)
	equal(t, "events", n.events(tenant, &api.EventsRequest{}), []string{"drill east–west (2) down [twice]", "drill east–west (2) up [twice]"})

	for err = nil; err == nil; {
		_, err = set(api.Down, 2, "west", "east")
	}
	expectError(t, err, connect.CodeResourceExhausted, "30 drills in a row")
	n.mustApply(provider+acme, 3)
	n.catchUp("west")
	n.catchUp("east")
	expect(nil, nil)
}

func TestDrillsCannotPushOutEveryFailure(t *testing.T) {
	d := &draft{changes: make(map[string][]byte)}
	d.addEvent(event{Kind: "link"})
	for range 2 * eventsKept {
		d.addEvent(event{Kind: "drill"})
	}
	equal(t, "events kept, and the first", fmt.Sprint(len(d.events), d.events[0].Kind), "2000link")
}
