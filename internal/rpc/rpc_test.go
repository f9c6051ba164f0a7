package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/vns-router/vns/internal/pki"
)

type text = wrapperspb.StringValue

var (
	roles = []pki.Role{pki.Controller, pki.Router}
	// The longest name, in a script that host names can't hold.
	server = pki.Identity{Role: pki.Router, Name: strings.Repeat("東", 63)}
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func newAuthority() *pki.Authority { return must(pki.ParseAuthority(must(pki.NewAuthority()))) }

func issue(a *pki.Authority, id pki.Identity) *pki.Credential {
	return must(pki.ParseCredential(must(a.Issue(id))))
}

// serve starts a server with a service for each role, which names that role.
func serve(t *testing.T, a *pki.Authority) (address string) {
	var services []Service
	for _, role := range roles {
		path := "/" + string(role) + "/Who"
		services = append(services, For(role)(path, connect.NewUnaryHandlerSimple(path, func(context.Context, *text) (*text, error) {
			return &text{Value: string(role)}, nil
		})))
	}
	l, done := must(Listen(t.Context(), "127.0.0.1:0")), make(chan error)
	go func() { done <- Serve(t.Context(), l, issue(a, server), services...) }()
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Errorf("stopping: %v", err)
		}
	})
	return l.Addr().String()
}

func call(ctx context.Context, c *Conn, service pki.Role) (string, error) {
	defer c.Close()
	answer, err := connect.NewClient[text, text](c.Client, c.URL+"/"+string(service)+"/Who").CallUnary(ctx, connect.NewRequest(new(text)))
	if err != nil {
		return "", err
	}
	return answer.Msg.Value, nil
}

func TestServiceTakesOnlyItsRole(t *testing.T) {
	a := newAuthority()
	address := serve(t, a)
	for _, role := range roles {
		caller := pki.Identity{Role: role, Name: "tromsø"}
		for _, service := range roles {
			got, err := call(t.Context(), NewConn(issue(a, caller), server, address, Dial), service)
			want := string(service)
			if role != service {
				want = fmt.Sprintf("this needs the credential of role %s, and yours is of role %s", service, role)
			}
			if Refused(err) && connect.CodeOf(err) == connect.CodePermissionDenied {
				got = Reason(err)
			}
			if got != want {
				t.Errorf("%s calls the service for %s: got %q, %v; want %q", role, service, got, err, want)
			}
		}
	}
}

// These clients trust the server, so it is the server that must say no.
func TestServerRefusesStrangers(t *testing.T) {
	a, client := newAuthority(), pki.TheController
	address := serve(t, a)
	for want, spoil := range map[string]func(*tls.Config){
		"unknown certificate authority": func(c *tls.Config) {
			c.GetClientCertificate = issue(newAuthority(), client).Client(server).GetClientCertificate
		},
		"certificate required":           func(c *tls.Config) { c.GetClientCertificate = nil },
		"protocol version not supported": func(c *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS12, tls.VersionTLS12 },
	} {
		config := issue(a, client).Client(server)
		spoil(config)
		conn := tls.Client(must(Dial(t.Context(), address)), config)
		// In TLS 1.3 the verdict comes after the client's handshake. Writing a
		// request first would race with it.
		_, err := conn.Read(make([]byte, 1))
		if conn.Close(); err == nil || err.Error() != "remote error: tls: "+want {
			t.Errorf("got %v, want the alert %q", err, want)
		}
	}
}

func TestClientTalksOnlyToWhomItExpects(t *testing.T) {
	a, client := newAuthority(), pki.TheController
	address, self := serve(t, a), issue(a, client)
	for name, conn := range map[string]*Conn{
		"another name":    NewConn(self, pki.Identity{Role: pki.Router, Name: "west"}, address, Dial),
		"the controller":  NewConn(self, pki.Identity{Role: pki.Controller, Name: server.Name}, address, Dial),
		"another network": NewConn(issue(newAuthority(), client), server, address, Dial),
	} {
		_, err := call(t.Context(), conn, pki.Controller)
		if _, ok := errors.AsType[*tls.CertificateVerificationError](err); !ok || Refused(err) {
			t.Errorf("%s: got %v, want a failed verification", name, err)
		}
	}
}

func TestCallWithoutTLSHasNoRole(t *testing.T) {
	for _, state := range []*tls.ConnectionState{nil, {}} {
		w := httptest.NewRecorder()
		For(pki.Controller)("/", http.NotFoundHandler()).admit(issue(newAuthority(), server))(w, &http.Request{Method: http.MethodPost, TLS: state})
		if w.Code != http.StatusUnauthorized {
			t.Errorf("got status %d", w.Code)
		}
	}
}

func TestFailureToGetThroughIsNoRefusal(t *testing.T) {
	self := issue(newAuthority(), server)
	for want, failure := range map[string]error{"no route to host": errors.New("no route to host"), "no answer": context.DeadlineExceeded} {
		conn := NewConn(self, server, "unused:1", func(context.Context, string) (net.Conn, error) { return nil, failure })
		if _, err := call(t.Context(), conn, pki.Router); err == nil || Refused(err) || Reason(err) != want {
			t.Errorf("got %v, want the reason %q", err, want)
		}
	}
}

func TestBothEndsMarkControlTraffic(t *testing.T) {
	l := must(Listen(t.Context(), "127.0.0.1:0"))
	defer l.Close()
	for end, conn := range []net.Conn{must(Dial(t.Context(), l.Addr().String())), must(l.Accept())} {
		const cs6 = 48
		if tos := must(ipv4.NewConn(conn).TOS()); tos>>2 != cs6 {
			t.Errorf("end %d has DSCP %d, want %d", end, tos>>2, cs6)
		}
		conn.Close()
	}
}

func TestIPv6IsMarkedToo(t *testing.T) {
	l, err := Listen(t.Context(), "[::1]:0")
	if err != nil {
		t.Skip("this machine has no IPv6:", err)
	}
	defer l.Close()
	for end, conn := range []net.Conn{must(Dial(t.Context(), l.Addr().String())), must(l.Accept())} {
		if class := must(ipv6.NewConn(conn).TrafficClass()); class != ControlTOS {
			t.Errorf("end %d has the traffic class %#x", end, class)
		}
		conn.Close()
	}
}

func TestRevocationEndsCallsBothWays(t *testing.T) {
	a, gone := newAuthority(), pki.Identity{Role: pki.Router, Name: "gone", Enrolment: 5}
	self, l := issue(a, server), must(Listen(t.Context(), "127.0.0.1:0"))
	const path = "/router/Who"
	handler := connect.NewUnaryHandlerSimple(path, func(context.Context, *text) (*text, error) { return new(text), nil })
	go func() { _ = Serve(t.Context(), l, self, For(pki.Router)(path, handler)) }()
	open := NewConn(issue(a, gone), server, l.Addr().String(), Dial)
	defer open.Close()
	ask := func() error {
		_, err := connect.NewClient[text, text](open.Client, open.URL+path).CallUnary(t.Context(), connect.NewRequest(new(text)))
		return err
	}
	if err := ask(); err != nil {
		t.Fatal(err)
	}
	self.Revoke(pki.Revocations{"gone": 5})
	if err := ask(); connect.CodeOf(err) != connect.CodeUnauthenticated || !strings.Contains(err.Error(), "revoked") {
		t.Errorf("on a connection from before: got %v", err)
	}
	gone.Enrolment++
	successor := issue(a, gone)
	if _, err := call(t.Context(), NewConn(successor, server, l.Addr().String(), Dial), pki.Router); err != nil {
		t.Errorf("the next machine of that name: %v", err)
	}
	successor.Revoke(pki.Revocations{server.Name: 0})
	if _, err := call(t.Context(), NewConn(successor, server, l.Addr().String(), Dial), pki.Router); err == nil || !strings.Contains(err.Error(), "revoked") {
		t.Errorf("calling a revoked server: got %v", err)
	}
}

func TestAnyOfTakesTheAddressThatAnswers(t *testing.T) {
	l := must(Listen(t.Context(), "127.0.0.1:0"))
	defer l.Close()
	dial := func(ctx context.Context, address string) (net.Conn, error) {
		switch address {
		case "silent":
			<-ctx.Done()
			fallthrough
		case "dead":
			return nil, errors.New("no route")
		}
		return Dial(ctx, address)
	}
	must(AnyOf([]string{"silent", "dead", l.Addr().String()}, dial)(t.Context(), "")).Close()
	if _, err := AnyOf([]string{"dead", "dead"}, dial)(t.Context(), ""); err == nil || err.Error() != "no route" {
		t.Errorf("got %v", err)
	}
}

func TestStreamIsOnlyForItsRoleAndUntilRevoked(t *testing.T) {
	a, neighbour := newAuthority(), pki.Identity{Role: pki.Router, Name: "west", Enrolment: 1}
	self, l := issue(a, server), must(Listen(t.Context(), "127.0.0.1:0"))
	echo := Stream(pki.Router, "echo/1", func(caller string, conn io.ReadWriter) {
		_, _ = io.Copy(conn, io.MultiReader(strings.NewReader(caller), conn))
	})
	go func() { _ = Serve(t.Context(), l, self, echo) }()
	dial := func(id pki.Identity) io.ReadWriteCloser {
		return must(DialStream(t.Context(), issue(a, id), server, l.Addr().String(), "echo/1"))
	}
	if got, _ := io.ReadAll(dial(pki.TheController)); len(got) > 0 {
		t.Errorf("another role got %q", got)
	}
	conn, name := dial(neighbour), make([]byte, 4)
	must(io.ReadFull(conn, name))
	self.Revoke(pki.Revocations{"west": 1})
	must(io.WriteString(conn, "news"))
	if rest, _ := io.ReadAll(conn); string(name) != "west" || len(rest) > 0 {
		t.Errorf("got %q, and after the revocation %q", name, rest)
	}
}

func TestDemotedConnectionLeavesTheControlClass(t *testing.T) {
	a, l := newAuthority(), must(Listen(t.Context(), "127.0.0.1:0"))
	go func() {
		_ = ServeHandler(t.Context(), l, issue(a, server).Server(), http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			socket := ipv4.NewConn(r.Context().Value(connKey{}).(*tls.Conn).NetConn())
			before := must(socket.TOS())
			Demote(r.Context())
			w.Header().Set("Marks", fmt.Sprint(before, must(socket.TOS())))
		}))
	}()
	conn := NewConn(issue(a, pki.TheController), server, l.Addr().String(), Dial)
	defer conn.Close()
	res := must(conn.Client.Get(conn.URL)) //nolint:bodyclose // It can't see through must.
	defer res.Body.Close()
	if got := res.Header.Get("Marks"); got != "192 0" {
		t.Errorf("the type of service before and after is %s", got)
	}
}
