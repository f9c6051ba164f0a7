package controller

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/store"
	"github.com/vns-router/vns/signal"
)

func (r *router) Entrances(_ context.Context, req *api.PeersRequest) (*api.EntrancesResponse, error) {
	answer, f := new(api.EntrancesResponse), r.fault.Load()
	if f.isOld {
		return nil, connect.NewError(connect.CodeUnimplemented, errors.New("404"))
	}
	for _, e := range cmp.Or(r.held().RemoteUsers, new(signal.RemoteUsers)).All {
		if e.VPN == req.Vpn && e.Port != 0 {
			own := &api.Entrance{Node: e.Node, PublicKey: cmp.Or(f.key, "key-of-"+r.name), Port: uint32(e.Port), PortTaken: e.Port < f.takenPorts}
			for _, u := range e.Users {
				own.Peers = append(own.Peers, &api.Peer{PublicKey: base64.StdEncoding.EncodeToString(u.PublicKey), Received: 7})
			}
			answer.Entrances = append(answer.Entrances, own)
		}
	}
	return answer, nil
}

func peerRequest(vpn, name, node string) *api.AddPeerRequest {
	return &api.AddPeerRequest{Vpn: vpn, Name: name, Node: node, PublicKey: base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%-32.32s", name))}
}

func (n *network) addPeer(vpn, name, node string) *api.AddPeerResponse {
	n.Helper()
	added, err := n.admin.AddPeer(n.Context(), peerRequest(vpn, name, node))
	n.must(err)
	return added
}

func (n *network) expectPeers(vpn, want string) {
	n.Helper()
	var got []string
	for _, p := range must(n.admin.Peers(n.Context(), &api.PeersRequest{Vpn: vpn})).Peers {
		got = append(got, p.Name+" "+p.State)
	}
	equal(n.T, "the users of "+vpn, strings.Join(got, ", "), want)
}

// expectUsersOn takes each as "acme/west:51820 100.96.0.1 alice", the name standing for the key.
func (n *network) expectUsersOn(router string, want ...string) {
	n.Helper()
	var got []string
	for _, e := range cmp.Or(n.routers[router].held().RemoteUsers, new(signal.RemoteUsers)).All {
		for _, u := range e.Users {
			got = append(got, strings.TrimSpace(fmt.Sprintf("%s/%s:%d %v %s", e.VPN, e.Node, e.Port, u.Addresses[0], u.PublicKey)))
		}
	}
	equal(n.T, "the users on "+router, got, want)
}

const openGlobex = "  globex: {encryption: none, links: [{between: [west, core], bandwidth: 5Mbit}]}\n"

func TestRoutersGetOnlyWhatTheyNeedOfUsers(t *testing.T) {
	n := running(t, provider+acme+openGlobex)
	tenant := n.client(n.addUser("t", "tenant", "acme"))
	equal(t, "the file", must(tenant.AddPeer(t.Context(), peerRequest("", "alice", "west"))).WGQuick("secret"), `[Interface]
PrivateKey = secret
Address = 100.96.0.1/32
MTU = 1394

[Peer]
PublicKey = key-of-west
Endpoint = 192.0.2.1:51820
AllowedIPs = 10.1.1.0/24, 10.2.1.0/24, 100.96.0.0/16
PersistentKeepalive = 25
`)
	n.addPeer("globex", "alice", "west")
	n.addPeer("acme", "bob", "west")
	must(tenant.RemovePeer(t.Context(), &api.RemovePeerRequest{Name: "alice"}))
	n.addPeer("acme", "carol", "east")

	n.restart()
	n.routers["west"].goOffline()
	n.join("west")
	n.expectUsersOn("west", "acme/west:51820 100.96.0.2 bob", "acme/east:0 100.96.0.1", "globex/west:51821 100.96.0.1 alice")
	n.expectUsersOn("core", "globex/west:0 100.96.0.1")
	n.expectUsersOn("east", "acme/west:0 100.96.0.2", "acme/east:51820 100.96.0.1 carol")
	n.expectPeers("acme", "bob ready, carol ready")
	n.expectPeers("globex", "alice ready")

	held := n.routers["west"].held()
	if a := must(signal.Peer(*n.routers["west"].conn()).FetchNews(t.Context(), signal.Advice{Digest: held.Digest, RemoteUsers: held.RemoteUsers})); a.RemoteUsers != nil {
		t.Error("users are sent again")
	}
}

func TestUserThatCannotConnectIsNotStored(t *testing.T) {
	n := running(t, provider+acme+"    remote_users: {addresses: [10.200.0.0/30], max_users: 3}\n"+globex)
	west, tenant := n.routers["west"], n.client(n.addUser("t", "tenant", "acme"))
	refused := func(req *api.AddPeerRequest, code connect.Code, text string) {
		t.Helper()
		_, err := n.admin.AddPeer(t.Context(), req)
		expectError(t, err, code, text)
	}
	alice := peerRequest("acme", "alice", "west")
	west.suffer(fault{isOld: true})
	refused(alice, connect.CodeUnavailable, "too old")
	west.suffer(fault{takenPorts: 60000})
	refused(alice, connect.CodeUnavailable, "can't have UDP port 51827")
	_, err := tenant.AddPeer(t.Context(), alice)
	expectError(t, err, connect.CodeUnavailable, "that node does not answer")
	west.suffer(fault{takenPorts: 51822})
	n.full.Store(true)
	refused(alice, connect.CodeUnavailable, "nothing was changed")
	n.full.Store(false)
	west.goOffline()
	refused(alice, connect.CodeUnavailable, "does not answer")
	n.join("west")
	n.expectUsersOn("west")
	n.expectPeers("acme", "")

	west.suffer(fault{takenPorts: 51822})
	equal(t, "the endpoint", n.addPeer("acme", "alice", "west").Endpoint, "192.0.2.1:51822")
	refused(alice, connect.CodeFailedPrecondition, `has a remote user "alice" already`)
	refused(&api.AddPeerRequest{Vpn: "acme", Name: "eve", Node: "east", PublicKey: alice.PublicKey}, connect.CodeFailedPrecondition, "has that public key")
	refused(&api.AddPeerRequest{Vpn: "acme", Name: "eve", PublicKey: strings.Repeat("A", 43) + "="}, connect.CodeInvalidArgument, "no private key")
	refused(&api.AddPeerRequest{Vpn: "acme", Name: "eve", PublicKey: alice.PublicKey, Endpoint: "a\nPostUp = b"}, connect.CodeInvalidArgument, "is no host")
	refused(peerRequest("acme", "a/b", "west"), connect.CodeInvalidArgument, "use only letters")
	refused(peerRequest("globex", "eve", "west"), connect.CodeFailedPrecondition, "remote_users: {at: [west]}")
	n.addPeer("acme", "bob", "west")
	refused(peerRequest("acme", "eve", "west"), connect.CodeFailedPrecondition, "no free address in 10.200.0.0/30")
	n.mustApply(provider+acme+"    remote_users: {max_users: 2}\n", 2)
	refused(peerRequest("acme", "eve", "west"), connect.CodeFailedPrecondition, "may have 2 remote users")
	n.expectPeers("acme", "alice ready, bob ready")
	n.mustApply(provider+acme+"    remote_users: false\n", 3)
	n.expectPeers("acme", "alice gone, bob gone")
	n.expectUsersOn("west")
}

func TestUsersFollowTheNetwork(t *testing.T) {
	const roaming = "    nodes: {pop: {router: %s}}\n    remote_users: {at: [pop]}\n"
	withPop := func(router string) string {
		return provider + strings.Replace(acme, "links: [", "links: [{between: [west, pop], bandwidth: 1Mbit}, ", 1) + fmt.Sprintf(roaming, router)
	}
	n := running(t, withPop("core"))
	n.addPeer("acme", "alice", "pop")
	n.routers["east"].goOffline()
	equal(t, "who is behind", n.addPeer("acme", "bob", "west").Behind, []string{"east"})
	n.join("east")
	n.expectUsersOn("east", "acme/pop:0 100.96.0.1", "acme/west:0 100.96.0.2")

	n.mustApply(withPop("east"), 2)
	n.routers["west"].suffer(fault{key: "another"})
	n.expectPeers("acme", "alice moved, bob stale")
	n.expectUsersOn("east", "acme/west:0 100.96.0.2")
	n.mustApply(provider+strings.Replace(acme, "10.2.1.1/24", "100.96.0.9/24", 1), 3)
	n.expectPeers("acme", "alice gone, bob displaced")
	n.expectUsersOn("west")

	n.mustApply(withPop("core"), 4)
	n.routers["west"].goOffline()
	n.expectPeers("acme", "alice ready, bob unknown")
	equal(t, "who lets it in", must(n.admin.RemovePeer(t.Context(), &api.RemovePeerRequest{Vpn: "acme", Name: "bob"})).StillAt, "west")
	n.join("west")
	n.expectUsersOn("west", "acme/pop:0 100.96.0.1")

	n.mustApply(provider+globex, 5)
	n.mustApply(withPop("core"), 6)
	n.restart()
	n.expectPeers("acme", "")
	n.expectUsersOn("core")
}

func TestUsersAddedAtOnceShareNothing(t *testing.T) {
	n := running(t, provider+acme+openGlobex)
	var adding sync.WaitGroup
	var seen sync.Map
	for i := range 8 {
		adding.Go(func() {
			added, err := n.admin.AddPeer(t.Context(), peerRequest([]string{"acme", "globex"}[i%2], fmt.Sprint("u", i), "west"))
			if err != nil {
				t.Error(err)
			} else if _, twice := seen.LoadOrStore(added.Endpoint+added.Peer.Addresses[0], true); twice || added.Endpoint > "192.0.2.1:51821" {
				t.Errorf("got %v", added)
			}
		})
	}
	adding.Wait()
}

func TestReadsStoredUser(t *testing.T) {
	n := running(t, provider+acme)
	n.stop()
	s := must(store.OpenFile(filepath.Join(n.config.Dir, StoreFile)))
	must(s.Lead(t.Context(), ""))
	n.must(s.Write(t.Context(), map[string][]byte{"remote/acme/alice": []byte(`{"vpn":"acme","name":"alice","public_key":"YWxpY2UgICAgICAgICAgICAgICAgICAgICAgICAgICA=",
		"added":"2026-01-01T00:00:00Z","addresses":["100.96.0.7"],"node":"west","router":"west","port":51825,"node_key":"key-of-west"}`)}))
	s.Close()
	n.start()
	n.catchUp("west")
	n.expectUsersOn("west", "acme/west:51825 100.96.0.7 alice")
	n.expectPeers("acme", "alice ready")
}
