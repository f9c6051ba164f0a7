package console

import (
	"bufio"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/rpc"
)

// gatewayTo returns the URL of a gateway to a controller that is h. If it is
// not pinned, the gateway expects another network's.
func gatewayTo(t *testing.T, pinned bool, h http.HandlerFunc) string {
	authority := must(pki.ParseAuthority(must(pki.NewAuthority())))
	config := must(pki.ParseCredential(must(authority.Issue(pki.TheController)))).Server()
	config.ClientAuth = tls.NoClientCert
	l, pin := must(rpc.Listen(t.Context(), "127.0.0.1:0")), authority.Pin()
	if !pinned {
		pin[0]++
	}
	g := must(Listen("127.0.0.1:0"))
	go func() { _ = rpc.ServeHandler(t.Context(), l, config, h) }()
	go func() {
		_ = g.Serve(t.Context(), rpc.NewTransport(pin.Client(), rpc.AnyOf([]string{l.Addr().String()}, rpc.Dial)))
	}()
	return g.URL()
}

func send(r *http.Request) string {
	res, err := http.DefaultClient.Do(r)
	if err != nil {
		return err.Error()
	}
	defer res.Body.Close()
	body, err := io.ReadAll(res.Body)
	if err != nil {
		return err.Error()
	}
	return fmt.Sprint(res.StatusCode, " ", strings.TrimSpace(string(body)))
}

func post(ctx context.Context, url, body string) *http.Request {
	return must(http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(body)))
}

func TestGatewayPassesRequestsOnAsTheyAre(t *testing.T) {
	url := gatewayTo(t, true, func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintln(w, r.Host, r.URL, r.Header["Authorization"], r.Header["Origin"], r.Header["Sec-Fetch-Site"], string(must(io.ReadAll(r.Body))))
	})
	for host, want := range map[string]bool{
		"127.0.0.1:1": true, "localhost:1": true, "LOCALHOST": true, "[::1]:1": true, "127.8.8.8": true,
		"example.org:1": false, "127.0.0.1.example.org": false, "localhost.example.org:1": false, "192.0.2.1:1": false, "0.0.0.0:1": false,
	} {
		r := post(t.Context(), url+"metrics/a%2Fb?c=d", "text")
		r.Host = host
		if got := send(r); want && got != "200 "+host+" /metrics/a%2Fb?c=d [] [] [] text" || !want && got != "403 this gateway answers only at "+url {
			t.Errorf("for %s: got %s", host, got)
		}
	}
	r := post(t.Context(), url, "")
	r.Header = http.Header{"Authorization": {"Bearer t"}, "Origin": {"http://example.org"}, "Sec-Fetch-Site": {"cross-site"}}
	if got := send(r); !strings.HasSuffix(got, "[Bearer t] [http://example.org] [cross-site]") {
		t.Error(got)
	}
}

func TestGatewayStreamsUntilTheBrowserLeaves(t *testing.T) {
	ended := make(chan struct{})
	res := must(http.DefaultClient.Do(post(t.Context(), gatewayTo(t, true, func(w http.ResponseWriter, r *http.Request) { //nolint:bodyclose // It can't see through must.
		fmt.Fprintln(w, "first")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
		close(ended)
	}), "")))
	if line := must(bufio.NewReader(res.Body).ReadString('\n')); line != "first\n" {
		t.Errorf("got %q", line)
	}
	res.Body.Close()
	<-ended
}

func TestGatewayPassesOnARefusalOfWhatWasNotRead(t *testing.T) {
	url := gatewayTo(t, true, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", http.StatusUnauthorized) })
	for i := range 40 {
		if got := send(post(t.Context(), url, strings.Repeat(" ", i*5000))); got != "401 no" {
			t.Fatalf("call %d: got %s", i, got)
		}
	}
}

func TestGatewayTalksOnlyToThePinnedController(t *testing.T) {
	url := gatewayTo(t, false, func(http.ResponseWriter, *http.Request) { t.Error("the request got through") })
	if got := send(post(t.Context(), url, "{}")); !strings.HasPrefix(got, "503 ") || !strings.Contains(got, pki.ErrOtherNetwork.Error()) {
		t.Error(got)
	}
}
