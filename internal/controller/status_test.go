package controller

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/vpn"
)

// brief gives a status's verdicts, and all that is not up.
func brief(s *api.StatusResponse) string {
	var verdicts []string
	if s.Converged {
		verdicts = append(verdicts, "converged")
	}
	if s.Healthy {
		verdicts = append(verdicts, "healthy")
	}
	parts := []string{strings.Join(verdicts, " ")}
	for _, r := range s.Routers {
		parts = append(parts, r.Name+"="+r.State)
	}
	for _, l := range s.Links {
		parts = append(parts, l.Name+"="+l.State)
	}
	for _, v := range s.Vpns {
		parts = append(parts, v.Name+"="+v.State)
	}
	return strings.Join(slices.DeleteFunc(parts, func(p string) bool { return p == "" || strings.HasSuffix(p, "="+api.Up) }), ", ")
}

// summary has the routers report that all is well, except as given.
func summary(t *testing.T, given map[string]report) *api.StatusResponse {
	n, err := vpn.Compile("f", []byte(provider+acme), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	rev := emptyRevision().next(record{head: head{Number: 1}, network: n})
	var reports []report
	for _, router := range n.Routers {
		r, ok := given[router.Name]
		if !ok {
			r = says(&api.ReportResponse{})
		}
		if r.ReportResponse != nil && r.Digest == "" {
			r.Digest = rev.digests[router.Name]
		}
		reports = append(reports, r)
	}
	return summarise(rev, reports)
}

func says(r *api.ReportResponse) report { return report{ReportResponse: r} }

func finds(severities ...api.Finding_Severity) report {
	r := new(api.ReportResponse)
	for _, s := range severities {
		r.Findings = append(r.Findings, &api.Finding{Vpn: "acme", Severity: s, Text: s.String()})
	}
	return says(r)
}

func TestSummaryStates(t *testing.T) {
	type reports = map[string]report
	gone := report{err: errors.New("no route")}
	offline, cut := report{err: gone.err, expected: true}, says(&api.ReportResponse{DownLinks: []string{"core–east"}})
	informed := finds(api.Finding_CONVERGING)
	informed.DownLinks = cut.DownLinks
	for name, c := range map[string]struct {
		reports reports
		want    string
	}{
		"all well":           {nil, "converged healthy"},
		"old plan":           {reports{"east": says(&api.ReportResponse{Digest: "old", Failures: []string{"old too"}})}, "healthy, east=applying, acme=converging"},
		"port to come":       {reports{"east": says(&api.ReportResponse{MissingPorts: []string{"eth2"}})}, "healthy, east=applying, acme=converging"},
		"kernel refuses":     {reports{"core": says(&api.ReportResponse{Failures: []string{"no HFSC"}})}, "core=failing, acme=degraded"},
		"edge offline":       {reports{"east": offline}, "east=offline, core–east=unknown, acme=unknown"},
		"edge long gone":     {reports{"east": gone}, "converged, east=offline, core–east=unknown, acme=unknown"},
		"edge not joined":    {reports{"east": {}}, "converged, east=not joined, core–east=unknown, acme=unknown"},
		"edge about to join": {reports{"east": {expected: true}}, "east=not joined, core–east=unknown, acme=unknown"},
		"core offline":       {reports{"core": offline}, "core=offline, core–east=unknown, core–west=unknown, acme=degraded"},
		"vpn degraded":       {reports{"west": finds(api.Finding_DEGRADED)}, "converged healthy, acme=degraded"},
		"vpn converging":     {reports{"west": finds(api.Finding_CONVERGING, api.Finding_DEGRADED)}, "healthy, acme=converging"},
		"vpn down":           {reports{"east": finds(api.Finding_DOWN), "west": finds(api.Finding_DEGRADED)}, "converged, acme=down"},
		"news on its way":    {reports{"core": cut}, "healthy, core–east=down"},
		"link starting":      {reports{"core": says(&api.ReportResponse{Starting: true})}, "healthy"},
		"no use in waiting for a router that is cut off": {
			reports{"core": cut, "east": offline, "west": informed}, "converged, east=offline, core–east=down, acme=unknown",
		},
	} {
		t.Run(name, func(t *testing.T) { equal(t, "status", brief(summary(t, c.reports)), c.want) })
	}
}

func TestSummaryNotesAreFewAndSaidOnce(t *testing.T) {
	var failures, want []string
	for i := range 13 {
		failures, want = append(failures, fmt.Sprint("failure ", i)), append(want, fmt.Sprint("router core: failure ", i))
	}
	s := summary(t, map[string]report{
		"core": says(&api.ReportResponse{Failures: failures}), "east": finds(api.Finding_DOWN), "west": finds(api.Finding_DOWN),
	})
	equal(t, "notes", s.Notes(), append(want[:10], "router core: and 3 more", "vpn acme: router core is failing", "vpn acme: DOWN"))
}
