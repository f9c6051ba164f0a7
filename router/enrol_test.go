package router

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/controller"
	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/signal"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// startController returns a function that makes tokens for its one router.
func startController(t *testing.T, certificateLife time.Duration) (newToken func() string) {
	slog.SetDefault(slog.New(slog.DiscardHandler))
	dir, ready := t.TempDir(), make(chan error, 2)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() {
		ready <- controller.Run(t.Context(), controller.Config{Dir: dir, Listen: "127.0.0.1:0", CertificateLife: certificateLife, Ready: func() { ready <- nil }})
	})
	if err := <-ready; err != nil {
		t.Fatal(err)
	}
	admin := api.NewClient(must(pki.ParseToken(string(must(os.ReadFile(filepath.Join(dir, controller.AdminFile)))))), rpc.Dial)
	must(admin.Apply(t.Context(), &api.ApplyRequest{Source: []byte("version: 1\nrouters: {west: {address: 192.0.2.1}}")}))
	return func() string {
		return must(admin.CreateToken(t.Context(), &api.CreateTokenRequest{Router: "west"})).Token
	}
}

func expectRefusal(t *testing.T, c Config, want string) {
	t.Helper()
	if _, err := enrol(t.Context(), c); err == nil || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want %q", err, want)
	}
}

func TestRouterJoinsOnceAndKeepsItsPlace(t *testing.T) {
	newToken, dir := startController(t, 0), t.TempDir()
	expectRefusal(t, Config{Dir: dir}, "has not joined a network; give --join")
	token := newToken()
	first := must(enrol(t.Context(), Config{Dir: dir, Token: token}))
	for _, c := range []Config{{Dir: dir}, {Dir: dir, Token: token}} {
		if again := must(enrol(t.Context(), c)); again.Credential != first.Credential {
			t.Error("a later start has another credential")
		}
	}
	expectRefusal(t, Config{Dir: t.TempDir(), Token: token}, "this token has been used")
	expectRefusal(t, Config{Dir: dir, Token: strings.Replace(token, "join", "user", 1)}, "this is a user's token")
	// With a credential it starts at once, whatever comes of a new token.
	elsewhere := must(enrol(t.Context(), Config{Dir: dir, Token: startController(t, 0)(), Controllers: first.Controllers}))
	if err := elsewhere.rejoin(t.Context()); err == nil || !strings.Contains(err.Error(), "another network's controller") {
		t.Errorf("got %v", err)
	}
	if kept := must(enrol(t.Context(), Config{Dir: dir})); kept.Credential != first.Credential {
		t.Error("a failure to join elsewhere has cost it its place")
	}
	if err := must(enrol(t.Context(), Config{Dir: dir, Token: newToken()})).rejoin(t.Context()); err != nil {
		t.Fatal(err)
	}
	if later := must(enrol(t.Context(), Config{Dir: dir})); later.self.Enrolment <= first.self.Enrolment {
		t.Error("a new token gave it no new identity")
	}
}

func TestCertificateRenewsItself(t *testing.T) {
	dir := t.TempDir()
	e := must(enrol(t.Context(), Config{Dir: dir, Token: startController(t, 12*time.Second)()}))
	first := must(pki.ParseCredential([]byte(e.Credential)))
	_, expires := first.Life()
	ctx, stop := context.WithCancel(t.Context())
	var renewing sync.WaitGroup
	renewing.Go(func() { e.renewCertificate(ctx) })
	kerneltest.Eventually(t, "the first certificate to expire", func() bool { return time.Since(expires) > time.Second })
	stop()
	renewing.Wait()

	for name, e := range map[string]*enrolment{"running": e, "restarted": must(enrol(t.Context(), Config{Dir: dir}))} {
		if _, err := signal.Peer(*e.controllerConn()).Fetch(t.Context(), "", nil); err != nil || e.self.Identity != first.Identity {
			t.Errorf("%s, as %v: %v", name, e.self.Identity, err)
		}
	}
}

// The sample's key belongs to no network. Never write it again: it stands for the
// files that routers already have.
func TestFormat1OpensWhole(t *testing.T) {
	sample, dir := must(os.ReadFile("testdata/enrolment-format-1.json")), t.TempDir()
	with := func(data []byte) Config {
		if err := os.WriteFile(filepath.Join(dir, enrolmentFile), data, 0o600); err != nil {
			t.Fatal(err)
		}
		return Config{Dir: dir}
	}
	e := must(enrol(t.Context(), with(sample)))
	if got := fmt.Sprint(e.self.Name, e.Controllers, e.self.Enrolment > 0); got != "west[192.0.2.1:7400] true" {
		t.Errorf("got %s", got)
	}
	moved := []netip.AddrPort{netip.MustParseAddrPort("192.0.2.9:7400")}
	must(enrol(t.Context(), Config{Dir: dir, Controllers: moved}))
	if got := must(enrol(t.Context(), Config{Dir: dir})).Controllers; got[0] != moved[0] {
		t.Errorf("after --controller, it calls %v", got)
	}
	expectRefusal(t, with(sample[:len(sample)/2]), "is damaged; give --join")
	expectRefusal(t, with(bytes.Replace(sample, []byte(`"format":1`), []byte(`"format":2`), 1)), "upgrade vns")
}
