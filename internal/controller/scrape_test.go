package controller

import (
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/metrics"
	"github.com/vns-router/vns/internal/pki"
)

func (r *router) Metrics(context.Context, *api.MetricsRequest) (*api.MetricsResponse, error) {
	if r.fault.Load().isOld {
		return nil, connect.NewError(connect.CodeUnimplemented, io.EOF)
	}
	answer := new(api.MetricsResponse)
	for _, f := range must(metrics.Registry(r.self, func(s metrics.Scrape) { s.Put(metrics.New("name", "Its own.", "is"), 1, r.name) }).Gather()) {
		answer.Families = append(answer.Families, must(proto.Marshal(f)))
	}
	return answer, nil
}

// scrape does as Prometheus would, at an address that the controller doesn't know as its own.
func (n *network) scrape(token, path string) (res *http.Response, body string) {
	transport := &http.Transport{
		TLSClientConfig: must(pki.ParseToken(n.adminToken())).Pin.Client(),
		DialContext:     func(ctx context.Context, _, address string) (net.Conn, error) { return n.dial(ctx, address) },
	}
	defer transport.CloseIdleConnections()
	req := must(http.NewRequestWithContext(n.Context(), http.MethodGet, "https://forwarded.example:443"+path, nil))
	if token != "" {
		req.Header.Set("Authorization", "Bearer "+strings.TrimSpace(token))
	}
	res = must(transport.RoundTrip(req))
	defer res.Body.Close()
	return res, string(must(io.ReadAll(res.Body)))
}

func (n *network) expectScrape(path string, status int, parts ...string) {
	n.Helper()
	res, body := n.scrape(n.adminToken(), path) //nolint:bodyclose // It is closed.
	for _, part := range parts {
		if res.StatusCode != status || !strings.Contains(body, part) {
			n.Errorf("%s: want %d with %q, got %d:\n%s", path, status, part, res.StatusCode, body)
		}
	}
}

func TestOnlyStaffScrape(t *testing.T) {
	n := running(t, provider+acme)
	for token, want := range map[string]int{
		n.adminToken(): 200, n.addUser("v", "viewer", ""): 200, n.addUser("t", "tenant", "acme"): 403, n.token("east"): 403, "": 401, "guess": 401,
	} {
		for _, path := range []string{"/metrics", "/metrics/west", "/targets"} {
			res, body := n.scrape(token, path) //nolint:bodyclose // It is closed.
			if res.StatusCode != want || strings.Contains(body, "west") != (want == 200) {
				t.Errorf("%s: want %d, got %d:\n%s", path, want, res.StatusCode, body)
			}
			if want == 200 && path != "/targets" && !res.Uncompressed {
				t.Errorf("%s is not compressed", path)
			}
		}
		for _, path := range []string{"/healthz", "/readyz"} {
			if res, body := n.scrape(token, path); res.StatusCode != http.StatusOK || body != "ok\n" { //nolint:bodyclose // It is closed.
				t.Errorf("%s: got %d: %s", path, res.StatusCode, body)
			}
		}
	}
}

func TestScrapesFollowTheNetwork(t *testing.T) {
	t.Parallel()
	n := newNetwork(t, Config{})
	n.expectScrape("/metrics", 200, "\nvns_revision 0\n")
	n.mustApply(provider+acme, 1)
	n.join("west", "core")
	n.expectScrape("/metrics/west", 200, `name{is="west"} 1`, "vns_build_info{", "vns_certificate_expiry_timestamp_seconds ", "go_goroutines ", "process_open_fds ")
	n.expectScrape("/metrics/east", 503, `router "east" has not joined`)
	n.expectScrape("/metrics/north", 404, `"north"`)

	var groups []struct {
		Targets []string
		Labels  map[string]string
	}
	_, body := n.scrape(n.adminToken(), "/targets") //nolint:bodyclose // It is closed.
	n.must(json.Unmarshal([]byte(body), &groups))
	var targets []string
	for _, g := range groups {
		targets = append(targets, g.Targets[0]+g.Labels["__metrics_path__"]+" "+g.Labels["router"])
	}
	equal(t, "targets", targets, []string{"forwarded.example:443/metrics ", "forwarded.example:443/metrics/core core", "forwarded.example:443/metrics/west west"})

	n.routers["west"].suffer(fault{isOld: true})
	n.routers["core"].goOffline()
	n.expectScrape("/metrics/west", 501, "upgrade it")
	n.expectScrape("/metrics/core", 502, `router "core": `)
	post(t.Context(), n.routers["west"].conn(), "/made/up", "{}")
	n.expectScrape("/metrics", 200, "\nvns_revision 1\n", "\nvns_network_healthy 0\n",
		`vns_router_state{router="core",state="offline"} 1`, `vns_router_state{router="core",state="up"} 0`, `vns_router_state{router="east",state="not joined"} 1`,
		`vns_vpn_state{state="unknown",vpn="acme"} 1`, `vns_link_state{link="core–west",state="unknown"} 1`,
		`vns_link_bandwidth_bytes_per_second{link="core–west"} 1.25e+07`, `vns_link_reservable_bytes_per_second{link="core–west"} 1.2375e+07`,
		`vns_link_reserved_bytes_per_second{link="core–west"} 2.5e+06`,
		`vns_api_calls_total{call="Apply",code="200"} 1`, `vns_api_calls_total{call="metrics/ROUTER",code="404"} 1`, `vns_api_calls_total{call="other",code="501"} 1`)
}
