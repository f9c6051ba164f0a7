package controller

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"github.com/prometheus/client_golang/prometheus"
	dto "github.com/prometheus/client_model/go"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/metrics"
	"github.com/vns-router/vns/internal/rpc"
)

// What Prometheus and health checks get.
const (
	metricsPath       = "/metrics"
	routerMetricsPath = "/metrics/" // and a router's name
	targetsPath       = "/targets"
	alivePath         = "/healthz"
	readyPath         = "/readyz"
)

const scrapeTimeout = time.Minute // Prometheus has its own, and hangs up

// ruleOf returns the key of r's rule.
func ruleOf(r *http.Request) string {
	if strings.HasPrefix(r.URL.Path, routerMetricsPath) {
		return routerMetricsPath
	}
	return r.URL.Path
}

func (c *controller) serveScrapes(mux *http.ServeMux, calls callTally) {
	mux.Handle("GET "+metricsPath, metrics.Handler(metrics.Registry(c.routers.self, c.readMetrics, calls.count, calls.took)))
	mux.HandleFunc("GET "+routerMetricsPath+"{router}", c.scrapeRouter)
	mux.HandleFunc("GET "+targetsPath, c.listTargets)
	mux.Handle("GET "+alivePath, metrics.Alive)
	mux.Handle("GET "+readyPath, metrics.Health(c.storeWorks()))
}

// storeWorks returns a check that strangers can't turn into a load on the store.
func (c *controller) storeWorks() func() bool {
	var works atomic.Bool
	seldom := rate.Sometimes{Interval: time.Second}
	return func() bool {
		seldom.Do(func() {
			ctx, cancel := context.WithTimeout(c.term, time.Second)
			defer cancel()
			works.Store(c.get(ctx, countersKey, new(counters)) == nil)
		})
		return works.Load()
	}
}

func (c *controller) scrapeRouter(w http.ResponseWriter, r *http.Request) {
	router, err := c.current().router(r.PathValue("router"))
	if err != nil {
		http.Error(w, rpc.Reason(err), http.StatusNotFound)
		return
	} else if !c.who().members[router.Name].joined() {
		http.Error(w, fmt.Sprintf("router %q has not joined; start `vns router` on it", router.Name), http.StatusServiceUnavailable)
		return
	}
	ctx, cancel := context.WithTimeout(r.Context(), scrapeTimeout)
	defer cancel()
	switch answer, err := c.routers.inspector(router).Metrics(ctx, new(api.MetricsRequest)); {
	case connect.CodeOf(err) == connect.CodeUnimplemented:
		http.Error(w, fmt.Sprintf("the release of router %q has no metrics; upgrade it", router.Name), http.StatusNotImplemented)
	case err != nil:
		http.Error(w, fmt.Sprintf("router %q: %s", router.Name, rpc.Reason(err)), http.StatusBadGateway)
	default:
		metrics.Handler(prometheus.GathererFunc(func() ([]*dto.MetricFamily, error) { return decodeFamilies(answer) })).ServeHTTP(w, r)
	}
}

func decodeFamilies(answer *api.MetricsResponse) (all []*dto.MetricFamily, err error) {
	for _, data := range answer.Families {
		family := new(dto.MetricFamily)
		if err := proto.Unmarshal(data, family); err != nil {
			return nil, err
		}
		all = append(all, family)
	}
	return all, nil
}

// listTargets answers Prometheus's HTTP service discovery. Each target is at the address
// that was called, which is the one known to work from there.
func (c *controller) listTargets(w http.ResponseWriter, r *http.Request) {
	type group struct {
		Targets []string          `json:"targets"`
		Labels  map[string]string `json:"labels"`
	}
	groups := []group{{[]string{r.Host}, map[string]string{"__metrics_path__": metricsPath, "instance": "controller", "daemon": "controller"}}}
	for _, router := range c.joined(c.current().network.Routers, func(string) bool { return true }) {
		name := router.Name
		groups = append(groups, group{[]string{r.Host}, map[string]string{"__metrics_path__": routerMetricsPath + name, "instance": name, "daemon": "router", "router": name}})
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(groups) // it fails only if the caller has gone
}
