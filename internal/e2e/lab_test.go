//go:build kernel

package e2e

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/kerneltest"
	"github.com/vns-router/vns/internal/machine"
)

const commandTimeout = 6 * time.Minute

var binary string

func TestMain(m *testing.M) {
	if stream, ok := machine.Stream(); ok {
		// This is the bare machine that lab up is compared with.
		fmt.Fprint(stream, "!")
		_, _ = io.Copy(io.Discard, stream)
		return
	}
	dir, err := os.MkdirTemp("", "vns-e2e")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)
	binary = filepath.Join(dir, "vns")
	if out, err := exec.Command("go", "build", "-o", binary, "../../cmd/vns").CombinedOutput(); err != nil {
		panic(string(out))
	}
	m.Run()
}

// A lab is a running one. Its methods fail the test that it is bound to.
type lab struct {
	testing.TB
	home, file string
	token      string // empty for the admin
	plan       *api.PlanResponse
}

func up(t testing.TB, file string) lab {
	l := lab{TB: t, home: t.TempDir(), file: file}
	t.Cleanup(func() {
		if _, isTest := t.(*testing.T); isTest && t.Failed() {
			l.logDaemons()
		}
		if console, _ := os.ReadFile(filepath.Join(l.home, "lab", "machine.log")); l.try("status").stdout == "" && t.Failed() && len(console) > 0 {
			fmt.Fprintf(os.Stderr, "The machine's console:\n%s", console) // a benchmark's log is cut short
		}
		l.vns("lab", "down")
	})
	l.vns("lab", "up", file)
	l.json(&l.plan, "plan", file)
	return l
}

func (l lab) logDaemons() {
	for router := range l.plan.GetRouters() {
		l.Log(l.try("lab", "exec", router, "sh", "-c", "tail -n 15 /run/vns/*.log").stdout)
		return
	}
}

// run is a subtest on the same lab.
func (l lab) run(name string, f func(lab)) {
	l.TB.(*testing.T).Run(name, func(t *testing.T) {
		l.TB = t
		f(l)
	})
}

// each calls f for all names at once, since a guest has several CPUs, and most steps
// wait. The calls must not depend on each other. If one ends the test, so does each.
func (l lab) each(names []string, f func(name string)) {
	var calls sync.WaitGroup
	returned := make([]bool, len(names))
	for i, name := range names {
		calls.Go(func() { f(name); returned[i] = true })
	}
	if calls.Wait(); slices.Contains(returned, false) {
		l.FailNow()
	}
}

// onRouters runs a script on all routers at once, with $router set, and returns what each prints.
func (l lab) onRouters(script string) map[string]string {
	var mu sync.Mutex
	all := make(map[string]string)
	l.each(slices.Collect(maps.Keys(l.plan.Routers)), func(router string) {
		out := l.sh(router, "router=%s; %s", router, script)
		mu.Lock()
		defer mu.Unlock()
		all[router] = out
	})
	return all
}

type result struct {
	stdout, stderr string
	status         int
}

func (l lab) try(args ...string) result {
	ctx, cancel := context.WithTimeout(context.Background(), commandTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, binary, args...)
	cmd.Env = append(os.Environ(), "VNS_HOME="+l.home, "VNS_CONTROLLER=", "VNS_TOKEN="+l.token)
	if len(args) > 1 && args[0] == "lab" && args[1] == "exec" {
		cmd.Env = append(cmd.Env, "PATH="+machine.SystemPath) // a guest searches others slowly
	}
	var stdout, stderr strings.Builder
	cmd.Stdout, cmd.Stderr = &stdout, &stderr
	if err := cmd.Run(); cmd.ProcessState == nil {
		return result{stderr: err.Error(), status: -1}
	}
	return result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

func (l lab) vns(args ...string) string {
	l.Helper()
	r := l.try(args...)
	if r.status != 0 {
		l.Fatalf("vns %s: status %d\n%s%s", strings.Join(args, " "), r.status, r.stdout, r.stderr)
	}
	return r.stdout
}

// json reads what a command prints with --json, whatever its exit status.
func (l lab) json(into any, args ...string) {
	l.Helper()
	r := l.try(append(args, "--json")...)
	if err := json.Unmarshal([]byte(r.stdout), into); err != nil {
		l.Fatalf("vns %s: %v\n%s%s", strings.Join(args, " "), err, r.stdout, r.stderr)
	}
}

func (l lab) sh(where, format string, args ...any) string {
	l.Helper()
	return strings.TrimSpace(l.vns("lab", "exec", where, "--", "sh", "-ec", fmt.Sprintf(format, args...)))
}

func (l lab) trySh(where, format string, args ...any) result {
	return l.try("lab", "exec", where, "--", "sh", "-ec", fmt.Sprintf(format, args...))
}

func (l lab) scan(text string, into ...any) {
	l.Helper()
	if _, err := fmt.Fscan(strings.NewReader(text), into...); err != nil {
		l.Fatalf("%v: %s", err, text)
	}
}

// background starts a daemon, and ends it with the test.
func (l lab) background(where, format string, args ...any) {
	l.Helper()
	pid := l.sh(where, "setsid %s </dev/null >/dev/null 2>&1 & echo $!", fmt.Sprintf(format, args...))
	l.Cleanup(func() { l.trySh(where, "kill -9 -%s", pid) })
}

// serve starts a daemon, and waits until it listens on a TCP port.
func (l lab) serve(where string, port int, format string, args ...any) {
	l.Helper()
	l.background(where, format, args...)
	l.eventually("a listener on "+where, func() bool { return l.sh(where, "ss -Hltn sport = :%d", port) != "" })
}

func (l lab) eventually(what string, cond func() bool) {
	l.Helper()
	kerneltest.Eventually(l.TB, what, cond)
}

func (l lab) pings(where, address string) bool {
	return l.trySh(where, "ping -c 1 -W 2 %s", address).status == 0
}

// awaitPing waits until a host reaches its VPN's branch.
func (l lab) awaitPing(where string) {
	l.Helper()
	l.eventually(where+" to reach its branch", func() bool { return l.pings(where, branchHost) })
}

// route is the nodes that a trace finds, with the routers crossed in brackets.
func (l lab) route(vpn, from, to string) string {
	l.Helper()
	var trace *api.TraceResponse
	l.json(&trace, "trace", vpn, from, to)
	var steps []string
	for _, h := range trace.Hops {
		for _, router := range h.Crossed {
			steps = append(steps, "("+router+")")
		}
		steps = append(steps, h.Node)
	}
	if !trace.Reached {
		steps = append(steps, "!")
	}
	return strings.Join(steps, " ")
}

func (l lab) awaitRoute(vpn, from, to, want string) {
	l.Helper()
	l.eventually(vpn+" to go by "+want, func() bool { return l.route(vpn, from, to) == want })
}

// port names a router's port on its link to another.
func (l lab) port(router, toward string) string {
	for _, link := range l.plan.Links {
		if side := slices.Index(link.Between, router); side >= 0 && link.Between[1-side] == toward {
			return link.Ports[side]
		}
	}
	panic("no link between " + router + " and " + toward)
}

// edited writes the lab's file with text added at its end, which is among the VPNs.
func (l lab) edited(format string, args ...any) string {
	l.Helper()
	source, err := os.ReadFile(l.file)
	if err != nil {
		l.Fatal(err)
	}
	return l.write(string(source) + fmt.Sprintf(format, args...))
}

// rewritten writes the lab's file with each old text replaced by the new one after it.
func (l lab) rewritten(edits ...string) string {
	l.Helper()
	source, err := os.ReadFile(l.file)
	if err != nil {
		l.Fatal(err)
	}
	text := string(source)
	for edit := range slices.Chunk(edits, 2) {
		if !strings.Contains(text, edit[0]) {
			l.Fatalf("the file has no %q", edit[0])
		}
		text = strings.Replace(text, edit[0], edit[1], 1)
	}
	return l.write(text)
}

func (l lab) write(text string) string {
	l.Helper()
	file := filepath.Join(l.TempDir(), "edited.yaml")
	if err := os.WriteFile(file, []byte(text), 0o600); err != nil {
		l.Fatal(err)
	}
	return file
}

func (l lab) status() (status *api.StatusResponse) {
	l.Helper()
	l.json(&status, "status")
	return status
}

func (l lab) awaitHealth() {
	l.Helper()
	l.eventually("health", func() bool { s := l.status(); return s.Converged && s.Healthy })
}

func (l lab) tshark(capture string, args ...string) string {
	cmd := exec.Command("tshark", append([]string{"-r", "-"}, args...)...)
	cmd.Stdin = strings.NewReader(capture)
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); err != nil && (!ok || !strings.Contains(string(exit.Stderr), "cut short")) {
		l.Fatalf("tshark %v: %v", args, err) // but the last packet may be half written
	}
	return strings.TrimSpace(string(out))
}

// kernels is all that VNS programs on each router, without what traffic changes.
func (l lab) kernels() map[string][]string {
	l.Helper()
	state := make(map[string][]string)
	// Starting a program is slow under emulation, so each reads all that it can.
	const script = `
		printf '%s\n' link address rule nexthop 'route show table all' 'neighbour show nud permanent' 'xfrm policy' 'xfrm state list nokeys' |
			ip -4 -d -o -batch -
		ip -6 route show table all type unreachable
		cd /sys/class/net
		for d in *; do
			printf "%s dev $d %s\n" 'qdisc show' '' 'class show' '' 'filter show' root 'filter show' ingress 'filter show' egress
		done | tc -batch -
		nft list ruleset`
	for router, out := range l.onRouters(script) {
		for line := range strings.Lines(passing.ReplaceAllString(out, "")) {
			if line = strings.Trim(line, " \t\n,}"); line != "" {
				state[router] = append(state[router], line)
			}
		}
		slices.Sort(state[router])
	}
	return state
}

// passing matches an SA's counters, the flows of a queue, and what depends on a set's order.
var passing = regexp.MustCompile(`\\\s+(lastused|anti-replay).*|class fq_codel.*|elements = \{`)

// shared returns the path of a network file that is kept outside the repository.
func shared(name string) (path string, ok bool) {
	dir := os.Getenv("VNS_SHARED")
	return filepath.Join(dir, "networks", name), dir != ""
}
