package rpc

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"golang.org/x/net/ipv4"
	"google.golang.org/protobuf/types/known/wrapperspb"

	"github.com/vns-router/vns/internal/pki"
)

type text = wrapperspb.StringValue

var (
	roles = []pki.Role{pki.Controller, pki.Router, pki.Admin}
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

// serve starts a server with a service for each role, which names its caller.
func serve(t *testing.T, a *pki.Authority) (address string) {
	var services []Service
	for _, role := range roles {
		path := "/" + string(role) + "/Who"
		services = append(services, For(role)(path, connect.NewUnaryHandlerSimple(path, func(ctx context.Context, _ *text) (*text, error) {
			return &text{Value: fmt.Sprint(Caller(ctx))}, nil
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
			want := fmt.Sprint(caller)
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
	a, admin := newAuthority(), pki.Identity{Role: pki.Admin, Name: "admin"}
	address := serve(t, a)
	for want, spoil := range map[string]func(*tls.Config){
		"unknown certificate authority":  func(c *tls.Config) { c.Certificates = issue(newAuthority(), admin).Client(server).Certificates },
		"certificate required":           func(c *tls.Config) { c.Certificates = nil },
		"protocol version not supported": func(c *tls.Config) { c.MinVersion, c.MaxVersion = tls.VersionTLS12, tls.VersionTLS12 },
	} {
		config := issue(a, admin).Client(server)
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
	a, admin := newAuthority(), pki.Identity{Role: pki.Admin, Name: "admin"}
	address, self := serve(t, a), issue(a, admin)
	for name, conn := range map[string]*Conn{
		"another name":    NewConn(self, pki.Identity{Role: pki.Router, Name: "west"}, address, Dial),
		"another role":    NewConn(self, pki.Identity{Role: pki.Admin, Name: server.Name}, address, Dial),
		"the controller":  NewConn(self, pki.TheController, address, Dial),
		"another network": NewConn(issue(newAuthority(), admin), server, address, Dial),
	} {
		_, err := call(t.Context(), conn, pki.Admin)
		if _, ok := errors.AsType[*tls.CertificateVerificationError](err); !ok || Refused(err) {
			t.Errorf("%s: got %v, want a failed verification", name, err)
		}
	}
}

func TestCallWithoutTLSHasNoRole(t *testing.T) {
	for _, state := range []*tls.ConnectionState{nil, {}} {
		w := httptest.NewRecorder()
		For(pki.Admin)("/", http.NotFoundHandler()).ServeHTTP(w, &http.Request{Method: http.MethodPost, TLS: state})
		if w.Code != http.StatusForbidden {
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
