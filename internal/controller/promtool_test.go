//go:build kernel

package controller

import (
	"os/exec"
	"strings"
	"testing"
)

func TestPromtoolLikesTheMetrics(t *testing.T) {
	n := running(t, provider+acme)
	n.expectScrape("/metrics", 200, "vns_vpn_state{")
	_, body := n.scrape(n.adminToken(), "/metrics") //nolint:bodyclose // It is closed.
	cmd := exec.Command("promtool", "check", "metrics")
	cmd.Stdin = strings.NewReader(body)
	if out, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v: %s", err, out)
	}
}
