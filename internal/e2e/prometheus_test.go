//go:build kernel

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// checkPrometheus has a real one scrape the lab, by the example configuration.
func (l lab) checkPrometheus() {
	var console struct{ Address string }
	l.json(&console, "console")
	token := strings.TrimSpace(l.vns("user", "add", "prometheus", "--role", "viewer"))
	defer l.vns("user", "remove", "prometheus")
	prometheus, stop := l.startPrometheus(console.Address, token)
	defer stop()

	for _, path := range []string{"metrics", "metrics/west"} {
		lint := exec.Command("promtool", "check", "metrics")
		text := l.fetch(console.Address+path, token)
		l.contains(text, "vns_build_info{")
		lint.Stdin = strings.NewReader(text)
		if out, err := lint.CombinedOutput(); err != nil {
			l.Errorf("promtool on /%s: %v\n%s", path, err, out)
		}
	}

	series := func(query string) int {
		var answer struct {
			Error string
			Data  struct{ Result []any }
		}
		// Until it is ready, it answers with text.
		_ = json.Unmarshal([]byte(l.fetch(prometheus+"/api/v1/query?query="+url.QueryEscape(query), "")), &answer)
		if answer.Error != "" {
			l.Errorf("%s: %s", query, answer.Error)
		}
		return len(answer.Data.Result)
	}
	// On a busy machine, any one hurried scrape may time out.
	l.eventually("every target to be up", func() bool { return series("max_over_time(up[5m]) == 1") == 1+len(l.plan.Routers) })
	l.eventually("every end's probes to come back", func() bool {
		return series("max_over_time(vns_virtual_link_probes_answered_total[5m]) > 0") == series("max_over_time(vns_virtual_link_probes_total[5m])")
	})
	// Bank goes from west to east by links of 5 ms, and clinic by links of 2 ms.
	const mean = `last_over_time(vns_virtual_link_round_trip_seconds_total{vpn=%q, node=~"west|east", peer=~"west|east"}[5m])
		/ last_over_time(vns_virtual_link_probes_answered_total[5m]) >= %s <= 3`
	for vpn, least := range map[string]string{"bank": "0.020", "clinic": "0.008"} {
		if got := series(fmt.Sprintf(mean, vpn, least)); got != 2 {
			l.Errorf("%d of %s's two ends measure a round trip of at least %s s", got, vpn, least)
		}
	}

	// Only a server can tell whether a query's labels match. Those of rates need a second scrape.
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal([]byte(l.example("dashboard.json")), &dashboard); err != nil {
		l.Fatal(err)
	}
	chosen := strings.NewReplacer("$vpn", ".+", "$router", ".+", "$__rate_interval", "5m")
	for _, p := range dashboard.Panels {
		for _, t := range p.Targets {
			lacking := strings.Contains(t.Expr, "vns_class_") || strings.Contains(t.Expr, "vns_bgp_") || strings.Contains(t.Expr, "vns_delegate_")
			l.eventually("an answer to "+t.Expr, func() bool { return series(chosen.Replace(t.Expr)) > 0 || lacking })
		}
	}
}

func (l lab) example(name string) string {
	text, err := os.ReadFile(filepath.Join("../../monitoring", name))
	if err != nil {
		l.Fatal(err)
	}
	return string(text)
}

// startPrometheus changes the example as the manual says for a lab, and hurries it.
func (l lab) startPrometheus(controller, token string) (address string, stop func()) {
	dir := l.TempDir()
	config := strings.NewReplacer("https://192.0.2.1:7400/", controller, "scheme: https", "scheme: http", "30s", "2s", "20s", "2s").Replace(l.example("prometheus.yml"))
	if !strings.Contains(config, controller) {
		l.Fatal("the example would call an address outside the lab")
	}
	authority := l.sh("west", "cat /run/vns/home/controller/controller/ca.pem")
	for name, text := range map[string]string{"prometheus.yml": config, "alerts.yml": l.example("alerts.yml"), "vns.token": token, "ca.pem": authority} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			l.Fatal(err)
		}
	}
	free, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		l.Fatal(err)
	}
	_ = free.Close()
	cmd := exec.Command("prometheus", "--config.file", dir+"/prometheus.yml", "--storage.tsdb.path", dir+"/data", "--log.level=error",
		"--web.listen-address", free.Addr().String(), "--scrape.discovery-reload-interval=100ms")
	cmd.Stderr = l.Output()
	if err := cmd.Start(); err != nil {
		l.Fatal(err)
	}
	return "http://" + free.Addr().String(), func() { _, _ = cmd.Process.Kill(), cmd.Wait() }
}

// fetch returns nothing if there is no answer.
func (l lab) fetch(address, token string) string {
	req, err := http.NewRequestWithContext(l.Context(), http.MethodGet, address, nil)
	if err != nil {
		l.Fatal(err)
	}
	req.Header.Set("Authorization", "Bearer "+token)
	res, err := http.DefaultClient.Do(req)
	if err != nil {
		return ""
	}
	defer res.Body.Close()
	body, _ := io.ReadAll(res.Body)
	return string(body)
}
