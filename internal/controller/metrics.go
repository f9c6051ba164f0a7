package controller

import (
	"net/http"
	"path"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/metrics"
	"github.com/vns-router/vns/vpn"
)

var (
	revisionMetric  = metrics.New("vns_revision", "The revision that runs.")
	appliedMetric   = metrics.New("vns_revision_timestamp_seconds", "When it was applied.")
	confirmByMetric = metrics.New("vns_revision_confirm_by_timestamp_seconds", "When it will be rolled back, if it is on trial.")
	convergedMetric = metrics.New("vns_network_converged", "Whether nothing is still settling.")
	healthyMetric   = metrics.New("vns_network_healthy", "Whether no site is cut off, and no router is offline or failing.")
	frontMetric     = metrics.New("vns_console_certificate_expiry_timestamp_seconds", "When the certificate of --console-cert ends.")

	routerMetric = metrics.New("vns_router_state", "1 for the state that the router is in.", "router", "state")
	vpnMetric    = metrics.New("vns_vpn_state", "1 for the state that the VPN is in.", "vpn", "state")
	linkMetric   = metrics.New("vns_link_state", "1 for the state that the link is in.", "link", "state")

	bandwidthMetric  = metrics.New("vns_link_bandwidth_bytes_per_second", "The link's bandwidth, in each direction.", "link")
	reservableMetric = metrics.New("vns_link_reservable_bytes_per_second", "The part of that which virtual links can have.", "link")
	reservedMetric   = metrics.New("vns_link_reserved_bytes_per_second", "The part that they have.", "link")

	routerStates = []string{api.Up, api.Applying, api.Failing, api.Offline, api.NotJoined}
	linkStates   = []string{api.Up, api.Down, api.Unknown}
)

func (c *controller) readMetrics(s metrics.Scrape) {
	rev := c.current()
	status, _ := c.Status(c.term, nil) // it never fails
	s.Put(revisionMetric, float64(rev.Number))
	s.Time(appliedMetric, rev.Time)
	s.Time(confirmByMetric, rev.ConfirmBy)
	s.Flag(convergedMetric, status.Converged)
	s.Flag(healthyMetric, status.Healthy)
	if pair := c.front.certificate(); pair != nil {
		s.Time(frontMetric, pair.Leaf.NotAfter)
	}
	for _, r := range status.Routers {
		s.State(routerMetric, r.State, routerStates, r.Name)
	}
	for _, v := range status.Vpns {
		s.State(vpnMetric, v.State, worsening, v.Name)
	}
	for _, l := range status.Links {
		link := vpn.Link{Bandwidth: vpn.Rate(l.Bandwidth)}
		s.State(linkMetric, l.State, linkStates, l.Name)
		s.Rate(bandwidthMetric, link.Bandwidth, l.Name)
		s.Rate(reservableMetric, link.Bandwidth-link.Control(), l.Name)
		s.Rate(reservedMetric, vpn.Rate(l.Reserved), l.Name)
	}
}

// A callTally counts the calls of one term.
type callTally struct {
	count *prometheus.CounterVec
	took  *prometheus.HistogramVec
}

func newCallTally() callTally {
	return callTally{
		prometheus.NewCounterVec(prometheus.CounterOpts{Name: "vns_api_calls_total", Help: "Calls of each method, by HTTP status."}, []string{"call", "code"}),
		metrics.NewDurations("vns_api_call_duration_seconds", "How long calls took.", "call"),
	}
}

// around takes names only from the rules, so no caller can make up a label.
func (t callTally) around(gate http.HandlerFunc) http.HandlerFunc {
	counted := func(name string) http.HandlerFunc {
		call := prometheus.Labels{"call": name}
		return promhttp.InstrumentHandlerCounter(t.count.MustCurryWith(call), promhttp.InstrumentHandlerDuration(t.took.MustCurryWith(call), gate))
	}
	other, known := counted("other"), make(map[string]http.HandlerFunc)
	for method := range rules {
		known[method] = counted(path.Base(method))
	}
	known[routerMetricsPath] = counted("metrics/ROUTER")
	return func(w http.ResponseWriter, r *http.Request) {
		if h, ok := known[ruleOf(r)]; ok {
			h(w, r)
		} else {
			other(w, r)
		}
	}
}
