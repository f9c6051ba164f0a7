//go:build kernel

package e2e

import (
	"context"
	"encoding/json"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/experiment"
)

// someTraffic is for testdata/failures.yaml, where aside has no way but by c.
const someTraffic = `version: 1
vpns: aside
traffic:
  echo: {ping: [hq, branch]}
  bulk: {tcp: [hq, branch], rate: 100kbit}
  voice: {udp: [branch, hq], rate: 32kbit, size: 200}
`

func (l lab) results(folder string) (r experiment.Result) {
	l.Helper()
	text, err := os.ReadFile(filepath.Join(folder, "results.json"))
	if err == nil {
		err = json.Unmarshal(text, &r)
	}
	if err != nil {
		l.Fatal(err)
	}
	return r
}

// expectTraffic wants something of each flow to have arrived, and no packet that was sent after a cut.
func (l lab) expectTraffic(r experiment.Result, cut float64) {
	l.Helper()
	for _, s := range r.Series {
		if !slices.ContainsFunc(s.Samples, func(s experiment.Sample) bool { return s.Received > 0 || s.Bytes > 0 }) ||
			slices.ContainsFunc(s.Samples, func(s experiment.Sample) bool { return s.At > cut && s.Received > 0 }) {
			l.Errorf("with a cut at %v s, %s has %+v", cut, s.Traffic, s.Samples)
		}
	}
}

func experimentInTheLab(l lab) {
	out := l.TempDir()
	ran := l.try("experiment", "run", "--out", out, l.write(someTraffic+`duration: 3s
timeline: [{at: 2s, link: [b, c], state: down}]
expect:
  - {traffic: echo, until: 2s, rtt: {min: 4ms, of: min}}
  - {traffic: echo, until: 2s, rtt: {max: 3ms, of: min}}
`))
	if ran.status != 1 || !strings.Contains(ran.stdout, "1 of 2 expectations met.\n") {
		l.Fatalf("got %+v", ran)
	}
	r := l.results(out)
	l.expectTraffic(r, r.Events[0].Done)
	if p := r.Paths[0]; !p.Reached || !slices.Equal(p.Nodes, []string{"a", "b"}) || len(r.Series[0].Samples) != 30 {
		l.Errorf("got the paths %+v, and %d pings", r.Paths, len(r.Series[0].Samples))
	}
	l.awaitPing("aside/hq") // the cut is mended
}

func liveExperimentIsUndone(l lab) {
	out, before := l.TempDir(), l.vns("show")
	ctx, cancel := context.WithTimeout(l.Context(), commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, binary, "experiment", "run", "--live", "aside", "--out", out, l.write(someTraffic+`duration: 5m
timeline:
  - {at: 2s, virtual_link: [a, b], cost: 7}
  - {at: 4s, link: [b, c], state: down}
`))
	var said strings.Builder
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), "VNS_HOME="+l.home, "VNS_CONTROLLER=", "VNS_TOKEN="), &said, &said
	if err := cmd.Start(); err != nil {
		l.Fatal(err)
	}
	l.Cleanup(func() {
		if _ = cmd.Wait(); l.Failed() {
			l.Log(said.String())
		}
	})
	l.awaitEvent("drill a–b down [aside]")
	l.awaitCarriers("vl4-1a vl4-1b") // equal and vector cross that link too
	l.contains(l.vns("show"), "cost: 7")
	if err := cmd.Process.Signal(os.Interrupt); err != nil {
		l.Fatal(err)
	}
	if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 1 {
		l.Fatalf("it ended with %v", cmd.ProcessState)
	}

	r := l.results(out)
	if l.expectTraffic(r, r.Events[1].Done+1); len(r.Problems) != 1 || !strings.Contains(r.Problems[0], "interrupted") {
		l.Errorf("the problems are %q", r.Problems)
	}
	if after := l.vns("show"); after != before {
		l.Errorf("the network file is left as\n%s", after)
	}
	l.eventually("every VPN to be up", func() bool {
		return !slices.ContainsFunc(l.status().Vpns, func(v *api.VPNStatus) bool { return v.State != api.Up })
	})
}

// BenchmarkAbileneExperiment runs the example in a lab of its own, and then simulates it.
// With $VNS_SCREENSHOTS set to a folder, it keeps the results there.
func BenchmarkAbileneExperiment(b *testing.B) {
	const file = "../../examples/abilene/experiment.yaml"
	l, folder := lab{TB: b, home: b.TempDir()}, os.Getenv("VNS_SCREENSHOTS")
	if folder == "" {
		folder = b.TempDir()
	}
	b.Cleanup(func() { l.vns("lab", "down") })
	results := func(name string, command ...string) experiment.Result {
		out := filepath.Join(folder, name)
		if ran := l.try(append(command, "--out", out, file)...); ran.status != 0 {
			b.Errorf("status %d\n%s%s", ran.status, ran.stdout, ran.stderr)
		}
		return l.results(out)
	}
	measured, simulated := results("lab", "experiment", "run"), results("simulation", "simulate")
	l.contains(l.try("status").stderr, "no lab is running")
	for i, v := range measured.Verdicts {
		if v.Measure != experiment.RTT || v.From > 40 {
			continue
		}
		name, paper := v.VPN+"-north", 76.0
		if v.From > 10 {
			name, paper = v.VPN+"-south", 93
		}
		if v.Value == nil || simulated.Verdicts[i].Value == nil {
			b.Fatalf("%s has no round trip", name)
		}
		report(b, "ms-"+name, *v.Value, 0.95*paper, 1.05*paper)
		report(b, "simulation/lab-"+name, *simulated.Verdicts[i].Value / *v.Value, 0.97, 1.03)
	}
	for _, c := range measured.Convergence {
		if c.Event == 0 {
			report(b, "s-outage-"+c.VPN, c.Seconds, 0, math.Inf(1))
		}
	}
}
