//go:build kernel

package e2e

import (
	"strings"

	"github.com/vns-router/vns/internal/api"
)

// checkReports sends pings and cuts a link, and finds both in the report of the VPN that they touch.
func (l lab) checkReports() {
	report := func(vpn string) (r *api.VPNReport) {
		l.json(&r, "report", vpn)
		return r
	}
	lost := func(share, seconds float64) float64 { return (1 - share) * seconds }
	var before *api.VPNReport
	l.eventually("figures", func() bool {
		before = report("clinic")
		return before.Availability >= 0 && before.VirtualLinks[0].RttMs > 0
	})
	was := before.VirtualLinks[0]
	if was.RttMs < 8 {
		l.Errorf("the round trip is %v ms, over two links of 2 ms", was.RttMs)
	}

	// The second link: the first would lose its counters with its carrier.
	l.sh("clinic/hq", "ping -qc 50 -i 0.01 -W 20 -s 1002 %s", branchHost)
	l.vns("lab", "link", "core", "east", "down")
	l.eventually("the pings and the cut in the report", func() bool {
		r := report("clinic")
		now := r.VirtualLinks[0]
		return now.Bytes-was.Bytes >= 50*1030 &&
			lost(r.Availability, r.MeasuredSeconds) > lost(before.Availability, before.MeasuredSeconds)+0.5 &&
			lost(now.GuaranteeKept, now.MeasuredSeconds) > lost(was.GuaranteeKept, was.MeasuredSeconds)+0.5
	})
	if frame := strings.Join(strings.Fields(l.vns("top", "clinic")), " "); !strings.Contains(frame, "west>east down 0bit") {
		l.Errorf("vns top shows %s", frame)
	}
	l.vns("lab", "link", "core", "east", "up")
	l.awaitHealth()
}
