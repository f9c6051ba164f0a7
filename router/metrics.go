package router

import (
	"context"
	"log/slog"
	"strconv"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/internal/metrics"
	"github.com/vns-router/vns/internal/spf"
	"github.com/vns-router/vns/router/internal/delegate"
	"github.com/vns-router/vns/router/internal/echo"
)

var (
	planRevision    = metrics.New("vns_plan_revision", "The revision of the plan that was last carried out.")
	planWhole       = metrics.New("vns_plan_carried_out", "Whether the kernel took all of that plan, and no port is missing.")
	hearsController = metrics.New("vns_controller_reachable", "Whether the router's last call for a plan was answered.")
	countersRead    = metrics.New("vns_counters_read", "Whether the kernel's traffic counters could be read for this scrape.")
	linkUp          = metrics.New("vns_link_up", "Whether the link works, as this end judges it.", "link")

	virtualLinkState = metrics.New("vns_virtual_link_state", "1 for the state that the virtual link is in.", endLabels("state")...)
	guaranteed       = metrics.New("vns_virtual_link_guaranteed_bytes_per_second", "The virtual link's bandwidth.", endLabels()...)
	left             = metrics.New("vns_virtual_link_left_bytes_per_second", "What failures have left of a split virtual link's bandwidth.", endLabels()...)
	limit            = metrics.New("vns_virtual_link_limit_bytes_per_second", "The virtual link's limit, if it has one.", endLabels()...)
	probes           = metrics.New("vns_virtual_link_probes_total", "Probes that have come back, or been given up.", endLabels()...)
	probesAnswered   = metrics.New("vns_virtual_link_probes_answered_total", "Probes that have come back.", endLabels()...)
	roundTrips       = metrics.New("vns_virtual_link_round_trip_seconds_total", "The sum of the round trips of those.", endLabels()...)

	tunnelKeyed   = metrics.New("vns_tunnel_keyed", "Whether the tunnel has keys.", "vpn", "node", "peer", "encryption")
	tunnelFailing = metrics.New("vns_tunnel_keying_failed", "Whether the last try to agree the tunnel's keys failed.", "vpn", "node", "peer", "encryption")

	neighbourUp = metrics.New("vns_bgp_neighbour_up", "Whether BGP runs with the neighbour. A gateway to the Internet has no site.", "vpn", "site", "neighbour")
	prefixes    = metrics.New("vns_bgp_prefixes", "Prefixes that the site announces.", "vpn", "site", "verdict")

	delegateUp      = metrics.New("vns_delegate_up", "Whether the delegate runs.", "vpn", "node", "delegate")
	delegateCrashes = metrics.New("vns_delegate_crashes", "How often in a row the delegate has ended.", "vpn", "node", "delegate")
	delegateRoutes  = metrics.New("vns_delegate_routes", "Routes that are copied from the delegate.", "vpn", "node", "delegate")
	delegateMemory  = metrics.New("vns_delegate_memory_bytes", "The memory that the delegate holds.", "vpn", "node", "delegate")
	delegateCPU     = metrics.New("vns_delegate_cpu_seconds_total", "The CPU time that the delegate has had.", "vpn", "node", "delegate")
)

// endLabels name one direction of a virtual link: from node to peer.
func endLabels(more ...string) []string {
	return append([]string{"vpn", "virtual_link", "node", "peer"}, more...)
}

var virtualLinkStates = []string{api.Up, api.Backup, api.Partial, api.Down, api.Drill}

// upkeep counts the work on the kernel, which leaves nothing behind to be read.
type upkeep struct {
	passes  *prometheus.HistogramVec
	repairs prometheus.Counter
}

func newUpkeep() upkeep {
	u := upkeep{
		metrics.NewDurations("vns_reconcile_duration_seconds", "Passes that compared the kernel with the plan.", "result"),
		prometheus.NewCounter(prometheus.CounterOpts{Name: "vns_repairs_total", Help: "Times that the router undid what somebody had changed by hand."}),
	}
	u.passes.WithLabelValues("failed") // a rate would miss the first, if it started there
	return u
}

func (u upkeep) pass(took time.Duration, err error) {
	result := "ok"
	if err != nil {
		result = "failed"
	}
	u.passes.WithLabelValues(result).Observe(took.Seconds())
}

// Metrics implements [api.InspectorHandler].
func (d inspector) Metrics(context.Context, *api.MetricsRequest) (*api.MetricsResponse, error) {
	families, err := d.registry.Gather()
	if err != nil {
		return nil, err
	}
	response := &api.MetricsResponse{Families: make([][]byte, len(families))}
	for i, f := range families {
		if response.Families[i], err = proto.Marshal(f); err != nil {
			return nil, err
		}
	}
	return response, nil
}

func (d *daemon) readMetrics(s metrics.Scrape) {
	o := d.last()
	s.Put(planRevision, float64(o.Revision))
	s.Flag(planWhole, o.isWhole())
	s.Flag(hearsController, d.hearsController.Load())
	if o.layout == nil {
		return
	}
	for link, status := range d.bfd.Statuses() {
		s.Flag(linkUp, status.Fault == "", link)
	}
	counters, err := d.counters(o.Plan)
	if s.Flag(countersRead, err == nil); err != nil {
		slog.Warn("reading counters for a scrape", "err", err)
	}
	putTraffic(s, o.layout, counters)

	down, totals := d.failures(), d.echoes.Totals()
	for _, n := range o.layout.Nodes {
		putEnds(s, n, down, totals)
		d.putTunnels(s, n)
		d.putBGP(s, n)
	}
	for _, status := range d.delegates.Statuses("") {
		d.putDelegate(s, status)
	}
}

func (o outcome) isWhole() bool { return o.layout != nil && o.err == nil && len(o.missing) == 0 }

func putEnds(s metrics.Scrape, n *layout.Node, down spf.Failures, totals map[echo.End]echo.Totals) {
	for _, e := range n.Ends {
		end := []string{n.VPN.Name, strconv.Itoa(int(e.Number)), n.Name, e.Peer}
		s.State(virtualLinkState, shownState(n.VPN.ID, e.VirtualLink, down), virtualLinkStates, end...)
		if s.Rate(guaranteed, e.Bandwidth, end...); e.Limit != 0 {
			s.Rate(limit, e.Limit, end...)
		}
		if e.Strands != nil {
			s.Rate(left, down.Left(n.VPN.ID, e.VirtualLink), end...)
		}
		t := totals[echo.End{VPN: n.VPN.ID, Number: e.Number, Node: n.Name}]
		s.Put(probes, float64(t.Sent), end...)
		s.Put(probesAnswered, float64(t.Answered), end...)
		s.Put(roundTrips, t.RoundTrip.Seconds(), end...)
	}
}

func (d *daemon) putTunnels(s metrics.Scrape, n *layout.Node) {
	for _, t := range n.Tunnels {
		tunnel := []string{n.VPN.Name, n.Name, t.Peer.Name, string(n.VPN.Encryption)}
		keyed, err := d.keeperOf(n.VPN.Encryption).Keyed(n.VPN, n.Name, t.Peer.Name)
		s.Flag(tunnelKeyed, keyed, tunnel...)
		s.Flag(tunnelFailing, err != nil, tunnel...)
	}
}

func (d *daemon) putBGP(s metrics.Scrape, n *layout.Node) {
	for _, f := range d.bgp.Figures(n) {
		for neighbour, up := range f.Up {
			s.Flag(neighbourUp, up, n.VPN.Name, f.Site, neighbour.String())
		}
		if f.Site != "" {
			s.Put(prefixes, float64(f.Accepted), n.VPN.Name, f.Site, "accepted")
			s.Put(prefixes, float64(f.Refused), n.VPN.Name, f.Site, "refused")
		}
	}
}

func (d *daemon) putDelegate(s metrics.Scrape, status delegate.Status) {
	which := []string{status.Node.VPN.Name, status.Node.Name, status.Name}
	memory, cpu := d.delegates.Usage(status)
	s.Flag(delegateUp, status.State == api.Running || status.State == api.Learning, which...)
	s.Put(delegateCrashes, float64(status.Crashes), which...)
	s.Put(delegateRoutes, float64(status.Copied), which...)
	s.Put(delegateMemory, float64(memory), which...)
	s.Put(delegateCPU, cpu.Seconds(), which...)
}
