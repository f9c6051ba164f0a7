package controller

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/diff"
	"github.com/vns-router/vns/internal/rpc"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/vpn"
)

const (
	reportTimeout = 5 * time.Second
	reportGap     = 5 * time.Millisecond // between reports, over all routers and callers
	mostNotes     = 10                   // for one router or VPN
)

// A report is a router's answer, or the lack of one: both are nil if it has not joined.
type report struct {
	*api.ReportResponse
	err      error
	expected bool // though silent, it should be heard from soon
}

// Status implements [api.ControllerHandler]. Every open console asks for it, so callers
// share the routers' answers. The response must not be modified.
func (c *controller) Status(context.Context, *api.StatusRequest) (*api.StatusResponse, error) {
	return c.surveys.do(time.Duration(len(c.current().network.Routers))*reportGap, c.survey), nil
}

func (c *controller) survey() *api.StatusResponse {
	rev := c.current()
	return summarise(rev, callEach(rev.network.Routers, func(r vpn.Router) (answer report) {
		// A lab starts each router by itself. An operator may take days.
		if answer.expected = c.Lab; c.who().members[r.Name].joined() {
			// That tells a router whose address is still being set up from a dead one.
			answer.expected = c.routers.calledSince(r.Name, time.Now().Add(-lately))
			ctx, cancel := context.WithTimeout(c.term, reportTimeout)
			defer cancel()
			answer.ReportResponse, answer.err = c.routers.inspector(r).Report(ctx, &api.ReportRequest{})
		}
		return answer
	}))
}

// summarise takes a report for each of rev's routers.
func summarise(rev *revision, reports []report) *api.StatusResponse {
	n := rev.network
	s := &api.StatusResponse{Revision: rev.Number, Converged: true, Healthy: true, ConfirmBy: stamp(rev.ConfirmBy)}
	states, down, findings := make(map[string]string), make(map[string]bool), make(map[string][]*api.Finding)
	causes := make(map[string][]string)
	for i, r := range n.Routers {
		status := routerStatus(r, reports[i], rev.digests[r.Name])
		s.Routers, states[r.Name] = append(s.Routers, status), status.State
		for _, link := range reports[i].GetDownLinks() {
			down[link] = true
		}
		for link, fault := range reports[i].GetFaults() {
			causes[link] = append(causes[link], fault+" at "+r.Name)
		}
		for _, f := range reports[i].GetFindings() {
			findings[f.Vpn] = append(findings[f.Vpn], f)
		}
	}

	// There is no use in waiting for a router that no working link leads to.
	reachable := spf.Routers(n.Controller, n.Links, down)
	var known *api.ReportResponse
	for i, r := range n.Routers {
		state := states[r.Name]
		_, inReach := reachable[r.Name]
		awaited := inReach && reports[i].expected
		s.Converged = s.Converged && (state == api.Up || silent(state) && !awaited)
		if got := reports[i].ReportResponse; got != nil && inReach {
			known = cmp.Or(known, got)
			s.Converged = s.Converged && !got.Starting && slices.Equal(got.DownLinks, known.DownLinks)
		}
		s.Healthy = s.Healthy && state != api.Offline && state != api.Failing
	}

	load := diff.Reserved(n)
	for _, l := range n.Links {
		status := &api.LinkStatus{Name: l.Name, State: api.Up, Bandwidth: float64(l.Bandwidth), Reserved: float64(load[l.Name])}
		if down[l.Name] {
			status.State, status.Cause = api.Down, strings.Join(causes[l.Name], ", ")
		} else if silent(states[l.Ends[0].Router]) || silent(states[l.Ends[1].Router]) {
			status.State = api.Unknown
		}
		s.Links = append(s.Links, status)
	}

	for _, v := range n.VPNs {
		status, settling := vpnStatus(v, states, findings[v.Name])
		s.Vpns = append(s.Vpns, status)
		s.Converged = s.Converged && !settling
		s.Healthy = s.Healthy && status.State != api.Down && status.State != api.Unknown
	}
	return s
}

func silent(state string) bool {
	return state == api.Offline || state == api.NotJoined
}

func routerStatus(r vpn.Router, got report, digest string) *api.RouterStatus {
	s := &api.RouterStatus{Name: r.Name, Address: r.Address.String(), State: api.Up, Repairs: got.GetRepairs()}
	switch {
	case got.err != nil:
		s.State, s.Notes = api.Offline, []string{rpc.Reason(got.err)}
	case got.ReportResponse == nil:
		s.State, s.Notes = api.NotJoined, []string{"start `vns router --join` on it, with a token from `vns token create`"}
	case got.Digest != digest:
		s.State, s.Notes = api.Applying, []string{"it has not carried out its plan yet"}
	case len(got.Failures) > 0:
		s.State, s.Notes = api.Failing, got.Failures
	case len(got.MissingPorts) > 0:
		s.State = api.Applying
		for _, port := range got.MissingPorts {
			s.Notes = append(s.Notes, "port "+port+" is missing")
		}
	}
	s.Notes = abridge(s.Notes)
	return s
}

// worsening orders a VPN's states.
var worsening = []string{api.Up, api.Degraded, api.Converging, api.Unknown, api.Down}

var stateOf = map[api.Finding_Severity]string{
	api.Finding_DEGRADED: api.Degraded, api.Finding_CONVERGING: api.Converging, api.Finding_DOWN: api.Down,
}

// vpnStatus also says whether waiting would be of any use.
func vpnStatus(v vpn.VPN, routers map[string]string, findings []*api.Finding) (s *api.VPNStatus, settling bool) {
	s = &api.VPNStatus{Name: v.Name, Id: uint32(v.ID), Encryption: string(v.Encryption), Routing: string(v.Routing), State: api.Up}
	noted := make(map[string]bool)
	note := func(state, text string) {
		if slices.Index(worsening, state) > slices.Index(worsening, s.State) {
			s.State = state
		}
		if !noted[text] {
			noted[text], s.Notes = true, append(s.Notes, text)
		}
	}

	edges := make(map[string]bool)
	for _, site := range v.Sites {
		s.Sites, edges[site.Node] = append(s.Sites, site.Name), true
	}
	whole := true
	needs := func(router string, edge bool) {
		state := routers[router]
		whole = whole && !silent(state)
		switch text := fmt.Sprintf("router %s is %s", router, state); {
		case state == api.Up:
		case state == api.Applying:
			note(api.Converging, text)
		case edge:
			note(api.Unknown, text)
		default:
			note(api.Degraded, text)
		}
	}
	for _, n := range v.Nodes {
		s.Nodes = append(s.Nodes, n.Name)
		needs(n.Router, edges[n.Name])
	}
	for _, l := range v.Links {
		for _, path := range l.Paths() {
			for _, router := range path.Path {
				needs(router, false)
			}
		}
	}
	for _, f := range findings {
		note(stateOf[f.Severity], f.Text)
		settling = settling || whole && f.Severity == api.Finding_CONVERGING
	}
	s.Notes = abridge(s.Notes)
	return s, settling
}

func abridge(notes []string) []string {
	if len(notes) <= mostNotes {
		return notes
	}
	return append(notes[:mostNotes:mostNotes], fmt.Sprintf("and %d more", len(notes)-mostNotes))
}
