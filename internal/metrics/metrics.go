// Package metrics has what the controller and routers share to serve Prometheus. Most
// figures are not kept, but read when they are asked for.
package metrics

import (
	"log/slog"
	"net/http"
	"runtime"
	"slices"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"
	dto "github.com/prometheus/client_model/go"

	"github.com/vns-router/vns/internal/pki"
	"github.com/vns-router/vns/internal/version"
	"github.com/vns-router/vns/vpn"
)

// A Family is a metric's name and meaning.
type Family struct {
	desc *prometheus.Desc
	kind prometheus.ValueType
}

// New returns a counter if the name ends in "_total", and otherwise a gauge.
func New(name, help string, labels ...string) Family {
	f := Family{prometheus.NewDesc(name, help, labels, nil), prometheus.GaugeValue}
	if strings.HasSuffix(name, "_total") {
		f.kind = prometheus.CounterValue
	}
	return f
}

// NewDurations returns a histogram from 10 ms to 100 s, with few buckets, since it crosses thin links.
func NewDurations(name, help string, labels ...string) *prometheus.HistogramVec {
	return prometheus.NewHistogramVec(prometheus.HistogramOpts{Name: name, Help: help, Buckets: prometheus.ExponentialBuckets(0.01, 10, 5)}, labels)
}

// A Scrape takes the values of one reading.
type Scrape chan<- prometheus.Metric

// Put gives one value. Its labels must differ from those of the family's others.
func (s Scrape) Put(f Family, value float64, labels ...string) {
	m, err := prometheus.NewConstMetric(f.desc, f.kind, value, labels...)
	if err != nil {
		m = prometheus.NewInvalidMetric(f.desc, err)
	}
	s <- m
}

// Flag gives 1 or 0.
func (s Scrape) Flag(f Family, set bool, labels ...string) {
	if set {
		s.Put(f, 1, labels...)
	} else {
		s.Put(f, 0, labels...)
	}
}

// State gives a flag for each state that there is, which is the family's last label.
func (s Scrape) State(f Family, state string, all []string, labels ...string) {
	for _, each := range all {
		s.Flag(f, each == state, append(slices.Clip(labels), each)...)
	}
}

// Rate gives bytes a second.
func (s Scrape) Rate(f Family, r vpn.Rate, labels ...string) { s.Put(f, float64(r)/8, labels...) }

// Time gives seconds since 1970, and nothing for the zero time.
func (s Scrape) Time(f Family, t time.Time) {
	if !t.IsZero() {
		s.Put(f, float64(t.Unix()))
	}
}

var (
	build  = New("vns_build_info", "Always 1, with the daemon's release.", "version", "goversion")
	expiry = New("vns_certificate_expiry_timestamp_seconds", "When the daemon's certificate ends.")
)

// Registry returns one with what every daemon has, what read gives, and what is kept.
func Registry(self *pki.Credential, read func(Scrape), kept ...prometheus.Collector) prometheus.Gatherer {
	r := prometheus.NewRegistry()
	r.MustRegister(kept...)
	r.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), Reader(func(s Scrape) {
		_, expires := self.Life()
		s.Put(build, 1, version.This(), runtime.Version())
		s.Time(expiry, expires)
		read(s)
	}))
	return prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) {
		families, err := r.Gather()
		if err != nil { // one VPN's must not cost the others theirs
			slog.Warn("some metrics are left out", "err", err)
		}
		return families, nil
	})
}

// A Reader is a [prometheus.Collector] that doesn't know beforehand what it will find.
type Reader func(Scrape)

// Describe implements [prometheus.Collector].
func (Reader) Describe(chan<- *prometheus.Desc) {}

// Collect implements [prometheus.Collector].
func (r Reader) Collect(to chan<- prometheus.Metric) { r(to) }

// Handler serves what g gathers, and refuses scrapes beyond a few at once.
func Handler(g prometheus.Gatherer) http.Handler {
	return promhttp.HandlerFor(g, promhttp.HandlerOpts{MaxRequestsInFlight: 4})
}

// Health answers "ok" or "not ready", and so reveals no more than its status.
func Health(ready func() bool) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		if ready() {
			http.Error(w, "ok", http.StatusOK)
		} else {
			http.Error(w, "not ready", http.StatusServiceUnavailable)
		}
	}
}

// Alive is the health of whatever can answer.
var Alive = Health(func() bool { return true })
