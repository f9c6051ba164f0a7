package simulate

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/experiment"
)

// read takes an experiment without its first lines, and networks that it calls 0.yaml, 1.yaml and so on.
func read(t testing.TB, text string, networks ...string) *experiment.Experiment {
	t.Helper()
	e, err := experiment.Read("experiment.yaml", []byte("version: 1\nnetwork: 0.yaml\n"+text), experiment.Options{Open: func(path string) (experiment.File, error) {
		var i int
		_, err := fmt.Sscanf(path, "%d.yaml", &i)
		return experiment.File{Name: path, Source: []byte(networks[i])}, err
	}})
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func play(t testing.TB, e *experiment.Experiment) *experiment.Result {
	t.Helper()
	if err := Check(e); err != nil {
		t.Fatal(err)
	}
	r, err := Run(t.Context(), e)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func summary(r *experiment.Result) string {
	var b strings.Builder
	_ = r.WriteSummary(&b) // a builder can't fail
	return b.String()
}

// pass plays an experiment that must meet its expectations.
func pass(t testing.TB, text string, networks ...string) *experiment.Result {
	t.Helper()
	r := play(t, read(t, text, networks...))
	if !r.Passed || len(r.Verdicts) == 0 {
		t.Error("\n" + summary(r))
	}
	return r
}

// converges checks the seconds that the only VPN took after an event.
func converges(t *testing.T, r *experiment.Result, event int, least, most float64) {
	t.Helper()
	if c := r.Convergence[event]; !c.Settled || c.Seconds < least || c.Seconds > most {
		t.Errorf("after %s: got %+v, want from %vs to %vs", r.Events[event].Text, c, least, most)
	}
}

func near(got, want, margin float64) bool { return math.Abs(got-want) <= margin }

// diamond has a way of 10 ms from west to east by north, and one of 20 ms by south.
func diamond(vpn string) string {
	return `version: 1
routers: {west: {}, north: {}, south: {}, east: {}}
links:
  - {between: [west, north], delay: 5ms, bandwidth: 10Mbit}
  - {between: [north, east], delay: 5ms, bandwidth: 10Mbit}
  - {between: [west, south], delay: 10ms, bandwidth: 10Mbit}
  - {between: [south, east], delay: 10ms, bandwidth: 10Mbit}
vpns:
  acme:
    sites: &sites
      a: {at: west, addresses: [10.1.0.1/24, "2001:db8:1::1/64"]}
      b: {at: east, addresses: [10.2.0.1/24, "2001:db8:2::1/64"]}
    ` + vpn + "\n"
}

// mirror has a node on each router of the diamond, and prefers north.
const mirror = `links:
      - {between: [west, north], bandwidth: 2Mbit}
      - {between: [north, east], bandwidth: 2Mbit}
      - {between: [west, south], bandwidth: 2Mbit, cost: 2}
      - {between: [south, east], bandwidth: 2Mbit, cost: 2}
    `
