package controller

import (
	"bytes"
	"context"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/store"
	"github.com/vns-router/vns/internal/tally"
)

// sampled is a step of each direction that r carries. Each router drops one packet.
func (r *router) sampled(id uint32, at int64) []*api.Track {
	sheet := make(tally.Sheet)
	for _, v := range r.held().Plan.VPNs {
		for _, k := range tally.Directions(&v, &v.Links[0]) {
			t := tally.Tally{Drops: 1}
			if k.From == r.name {
				t.Measured, t.Bytes = 1000, 125
			}
			if id == 0 || id == uint32(v.ID) {
				sheet.Join(k, tally.Log{}.With(at, t))
			}
		}
	}
	return sheet.Tracks()
}

func (r *router) Latest(_ context.Context, req *api.LatestRequest) (*api.LatestResponse, error) {
	if req.VpnId == 0 {
		return &api.LatestResponse{Links: []*api.LinkLoad{{Link: "core–west", Rate: 5}}, Vpns: []*api.VPNLoad{{Vpn: "globex", Rate: 1}}}, nil
	}
	return &api.LatestResponse{Tracks: r.sampled(req.VpnId, 0), States: map[uint32]string{1: api.Up}}, nil
}

// Steps has one step more each time that it is collected. Its cursor only counts those.
func (r *router) Steps(_ context.Context, req *api.StepsRequest) (*api.StepsResponse, error) {
	if req.VirtualLink != 0 {
		until := tally.Floor(req.Now, req.StepSeconds)
		return &api.StepsResponse{Tracks: r.sampled(req.VpnId, until-req.StepSeconds), Until: until}, nil
	}
	return &api.StepsResponse{Tracks: r.sampled(req.VpnId, req.Now-1), Cursor: req.Cursor + 1}, nil
}

func TestLoadAndSeriesAreOfTheWholePath(t *testing.T) {
	n := running(t, provider+acme+globex)
	ctx, tenant := t.Context(), n.client(n.addUser("t", "tenant", "acme"))
	n.routers["east"].goOffline()
	links := []*api.VirtualLinkLoad{
		{VirtualLink: 1, Between: []string{"west", "east"}, State: api.Up, Guaranteed: 20e6, Rate: 1000, Drops: 2, RttMs: -1, Loss: -1},
		{VirtualLink: 1, Between: []string{"east", "west"}, State: api.Unknown, Guaranteed: 20e6, RttMs: -1, Loss: -1},
	}
	equal(t, "the admin's load", must(n.admin.Load(ctx, &api.LoadRequest{Vpn: "acme", Totals: true})), &api.LoadResponse{
		Links: []*api.LinkLoad{
			{Link: "core–west", From: "west", To: "core", Bandwidth: 100e6, Rate: 5}, {Link: "core–west", From: "core", To: "west", Bandwidth: 100e6, Rate: 5},
		},
		VirtualLinks: links, Vpns: []*api.VPNLoad{{Vpn: "acme", Guaranteed: 40e6}, {Vpn: "globex", Guaranteed: 10e6, Rate: 2}},
	})
	equal(t, "the tenant's", must(tenant.Load(ctx, &api.LoadRequest{Totals: true})), &api.LoadResponse{
		VirtualLinks: links, Vpns: []*api.VPNLoad{{Vpn: "acme", Guaranteed: 40e6, Rate: 1000, Drops: 2}},
	})

	for seconds, want := range map[uint32][2]int{0: {5, 180}, 3600: {30, 120}, 86400: {600, 144}, 30 * 86400: {14400, 180}, 300*86400 + 1: {172800, 151}, 400 * 86400: {172800, 200}} {
		got := must(tenant.Series(ctx, &api.SeriesRequest{VirtualLink: 1, Seconds: seconds}))
		equal(t, "step and steps", [2]int{int(got.StepSeconds), len(got.Series[0].Rate)}, want)
		equal(t, "the last rates", max(got.Series[0].Rate[want[1]-1], got.Series[0].Rate[want[1]-2]), 1000)
	}
	_, err := tenant.Series(ctx, &api.SeriesRequest{VirtualLink: 9})
	expectError(t, err, connect.CodeNotFound, `vpn "acme" has no virtual link "9"; it has 1`)
	_, err = tenant.Series(ctx, &api.SeriesRequest{VirtualLink: 1, Seconds: 1 << 31})
	expectError(t, err, connect.CodeInvalidArgument, "ask for no more")
	_, err = tenant.Report(ctx, &api.VPNReportRequest{Since: "monday"})
	expectError(t, err, connect.CodeInvalidArgument, `since is "monday"`)
	_, err = tenant.Report(ctx, &api.VPNReportRequest{Since: "2026-02-01T00:00:00Z", Until: "2026-01-01T00:00:00Z"})
	expectError(t, err, connect.CodeInvalidArgument, "must be before")
	equal(t, "lines of CSV", strings.Count(must(tenant.ReportCSV(ctx, &api.VPNReportRequest{})).Text, "\r\nacme,"), 2)
}

// A collector is a controller that takes no calls, and collects when it is told to.
type collector struct {
	*controller
	n *network
}

// collecting runs f in place of the network's controller.
func (n *network) collecting(f func(collector)) {
	n.stop()
	s := must(store.OpenFile(filepath.Join(n.config.Dir, StoreFile)))
	c := &controller{Config: n.config, term: must(s.Lead(n.Context(), "")), store: s}
	n.must(c.load(n.dial))
	for name := range n.routers {
		c.routers.called.Store(name, time.Now().Add(time.Hour))
	}
	f(collector{c, n})
	c.routers.keep(nil)
	s.Close()
	n.start()
}

func (c collector) collectIn(d time.Duration) { c.n.must(c.collect(time.Now().Add(d).Unix())) }

func (c collector) count(prefix string) (n int) {
	c.n.must(c.store.List(c.term, prefix, func(string, []byte) error { n++; return nil }))
	return n
}

// expectSteps counts the one that routers have on top of what is stored, too.
func (n *network) expectSteps(what string, c api.ControllerHandler, vpn string, want float64) {
	n.Helper()
	report := n.admin.Report
	if c != nil {
		report = c.Report
	}
	l := must(report(n.Context(), &api.VPNReportRequest{Vpn: vpn})).VirtualLinks[0]
	equal(n.T, what, []float64{l.MeasuredSeconds, l.Drops}, []float64{want, 3 * want})
}

func TestReportSurvivesRestartsFoldsAndBackups(t *testing.T) {
	n := running(t, provider+acme+globex)
	n.collecting(func(c collector) {
		c.collectIn(0)
		c.collectIn(time.Minute)
		n.expectSteps("from the journal", guarded{c.controller}, "acme", 3)
	})
	n.expectSteps("after a restart", nil, "acme", 3)
	n.collecting(func(c collector) {
		// The disk fills up once one of the two VPNs is folded.
		writes := 0
		c.store = disk{c.store, n, t.Context()}
		n.onStep.Store(new(func(string) { writes++; n.full.Store(writes > 4) }))
		equal(t, "the fold fails", c.collect(time.Now().Add(5*time.Hour).Unix()) != nil, true)
		n.onStep.Store(nil)
		n.full.Store(false)
		equal(t, "pages and entries", []int{c.count(pagePrefix), c.count(journalPrefix)}, []int{1, 3})
	})
	n.collecting(func(c collector) {
		c.collectIn(6 * time.Hour)
		equal(t, "entries", c.count(journalPrefix), 0)
		equal(t, "cursors", c.figures.ledger.Cursors, map[string]int64{"west": 4, "core": 4, "east": 4})
		n.expectSteps("from pages", guarded{c.controller}, "acme", 5)
	})

	var backup bytes.Buffer
	n.must(n.admin.Backup(t.Context(), &backup))
	n.stop()
	n.config.Dir = t.TempDir()
	n.must(store.RestoreFile(t.Context(), filepath.Join(n.config.Dir, StoreFile), &backup, false))
	n.start()
	n.expectSteps("from a backup", nil, "acme", 5)
	n.expectSteps("from a backup", nil, "globex", 5)
}

func TestFiguresEndWithTheirVPN(t *testing.T) {
	const numbered = "  globex: {id: 9, links: [{between: [west, east], bandwidth: 5Mbit}]}\n"
	n := running(t, provider+acme+numbered)
	n.collecting(func(c collector) {
		c.collectIn(0)
		c.collectIn(5 * time.Hour)
		c.collectIn(6 * time.Hour)
	})
	trial := request(provider + acme)
	trial.Conditions.ConfirmSeconds = 600
	n.must(n.apply(trial))
	n.must(n.rollback(0))
	n.expectSteps("after a trial without it", nil, "globex", 4)

	n.mustApply(provider+acme, 4)
	n.mustApply(provider+acme+numbered, 5)
	n.expectSteps("of the next customer", nil, "globex", 1)
	n.collecting(func(c collector) {
		c.collectIn(7 * time.Hour)
		equal(t, "pages and lives", []int{c.count(pagePrefix), c.count(lifePrefix)}, []int{1, 2})
	})
	n.expectSteps("after a restart", nil, "globex", 2)
	n.expectSteps("of the other", nil, "acme", 5)
}

// These keys stand for those that controllers already have. Package tally has a sample of a sheet.
func TestFormat1KeepsFigures(t *testing.T) {
	n := running(t, provider+acme)
	now := time.Now().Unix()
	step := tally.Sheet{{VPN: tally.VPN{Name: "acme", ID: 1}, Link: 1, From: "west", To: "east"}: tally.Log{}.With(now-60, tally.Tally{Measured: 1000, Drops: 3})}.Marshal()
	n.store(map[string][]byte{
		"figures/ledger":               []byte(`{"format":1,"revision":1,"entry":200,"cursors":{"west":30}}`),
		"figures/life/1-1":             []byte(`{"name":"acme","id":1,"revision":1,"born":"2026-01-01T00:00:00Z","folded":100}`),
		"figures/journal/000000000100": step, "figures/journal/000000000200": step, "figures/page/1-1/0/100": step, "figures/page/1-1/2/50": step,
	})
	n.expectSteps("two pages and an entry", nil, "acme", 4)
	for value, want := range map[string]string{"\x02": "has format 2, and this release reads 1; upgrade vns", "\x01x": "figures/page/1-1/0/100 is damaged"} {
		n.store(map[string][]byte{"figures/page/1-1/0/100": []byte(value)})
		_, err := n.admin.Report(t.Context(), &api.VPNReportRequest{Vpn: "acme"})
		expectError(t, err, connect.CodeUnknown, want)
	}
}

func TestViewersShareAnAnswerAndWaitForNoDeadRouter(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var s shared[string, int32]
		var calls atomic.Int32
		var dead atomic.Bool
		get := func() string {
			start := time.Now()
			got := s.get(t.Context(), "west", patience{time.Second, 10 * time.Second, 200 * time.Millisecond, time.Second}, func(ctx context.Context, _ *int32) (*int32, error) {
				if time.Sleep(time.Millisecond); dead.Load() {
					<-ctx.Done()
				}
				return new(calls.Add(1)), ctx.Err()
			})
			if got == nil {
				return fmt.Sprint("none in ", time.Since(start))
			}
			return fmt.Sprint(*got, " in ", time.Since(start))
		}
		var viewers sync.WaitGroup
		for range 50 {
			viewers.Go(func() { get() })
		}
		viewers.Wait()
		equal(t, "after many", get(), "1 in 0s")
		dead.Store(true)
		for _, want := range []string{"1 in 200ms", "1 in 0s", "none in 0s"} {
			time.Sleep(4 * time.Second)
			equal(t, "from a dead router", get(), want)
		}
		time.Sleep(reportTimeout)
	})
}

func (n *network) store(changes map[string][]byte) {
	n.collecting(func(c collector) { n.must(c.storeFigures(changes)) })
}

func TestADamagedEntryCostsOnlyItsOwnFigures(t *testing.T) {
	n := running(t, provider+acme)
	n.collecting(func(c collector) { c.collectIn(0) })
	n.store(map[string][]byte{numbered(journalPrefix, uint64(1)): []byte("\x01x")})
	n.expectSteps("beside it", nil, "acme", 2)
	n.collecting(func(c collector) {
		c.collectIn(time.Minute)
		equal(t, "entries", c.count(journalPrefix), 0)
	})
}

func TestLiveFiguresNeedNoLedger(t *testing.T) {
	n := running(t, provider+acme)
	token := n.addUser("t", "tenant", "acme")
	n.store(map[string][]byte{ledgerKey: []byte("x")})
	ctx, tenant := t.Context(), n.client(token)
	load, err := tenant.Load(ctx, &api.LoadRequest{})
	n.must(err)
	equal(t, "rate", load.VirtualLinks[0].Rate, 1000)
	equal(t, "series", len(must(tenant.Series(ctx, &api.SeriesRequest{VirtualLink: 1})).Series), 2)
	_, err = n.admin.Report(ctx, &api.VPNReportRequest{Vpn: "acme"})
	expectError(t, err, connect.CodeUnknown, "figures/ledger is damaged")
}

func TestTenantsLearnNothingOfTheStore(t *testing.T) {
	n := running(t, provider+acme)
	ctx, token := t.Context(), n.addUser("t", "tenant", "acme")
	for _, key := range []string{"figures/page/1-1/0/100", ledgerKey} {
		n.store(map[string][]byte{key: []byte("\x01x")})
		_, err := n.client(token).Report(ctx, &api.VPNReportRequest{})
		expectError(t, err, connect.CodeUnknown, "tell your provider")
		_, err = n.client(token).Series(ctx, &api.SeriesRequest{VirtualLink: 1, Seconds: 86400})
		expectError(t, err, connect.CodeUnknown, "tell your provider")
	}
	n.full.Store(true)
	_, err := n.client(token).CreateLogin(ctx, &api.CreateLoginRequest{})
	expectError(t, err, connect.CodeUnavailable, "tell your provider")
}

func TestTenantWhoseVPNGoesDuringACallLearnsOfNoOther(t *testing.T) {
	n := running(t, provider+acme+globex)
	n.collecting(func(c collector) {
		ctx, req := withCaller(t.Context(), caller{role: tenant, name: "t", vpn: "acme"}), new(api.VPNReportRequest)
		_, err := asTenant(ctx, c.controller, &req.Vpn, func() (*api.VPNReport, error) {
			must(c.Apply(t.Context(), request(provider+globex)))
			return c.Report(ctx, req)
		}, whole)
		expectError(t, err, connect.CodeNotFound, `vpn "acme" is not running`)
	})
}

func TestTheLastVPNLeavesNoFigures(t *testing.T) {
	n := running(t, provider+acme)
	n.collecting(func(c collector) {
		c.collectIn(0)
		must(c.Apply(t.Context(), request(strings.TrimSuffix(provider, "vpns:\n"))))
		c.collectIn(5 * time.Hour)
		equal(t, "entries and lives", c.count(journalPrefix)+c.count(lifePrefix), 0)
	})
}
