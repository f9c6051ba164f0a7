//go:build kernel

package vpn

import (
	"bytes"
	"fmt"
	"maps"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// paths lists each way between two routers that visits none twice, within a delay.
func (q request) paths(from, to, delay int, visited uint) (all [][]int) {
	if delay < 0 {
		return nil
	} else if from == to {
		return [][]int{nil}
	}
	for i, l := range q.links {
		if next := l.ends[0] + l.ends[1] - from; slices.Contains(l.ends[:], from) && visited&(1<<next) == 0 {
			for _, rest := range q.paths(next, to, delay-l.delay, visited|1<<from) {
				all = append(all, append(rest, i))
			}
		}
	}
	return all
}

// ways lists the sets of links that could carry a demand between two routers.
func (q request) ways(d requestLink, from, to int) (all [][]int) {
	if d.delay == 0 {
		d.delay = math.MaxInt
	}
	paths := q.paths(from, to, d.delay, 0)
	if !d.protect {
		return paths
	}
	for i, a := range paths {
		for _, b := range paths[:i] {
			if !slices.ContainsFunc(a, func(link int) bool { return slices.Contains(b, link) }) {
				all = append(all, slices.Concat(a, b))
			}
		}
	}
	return all
}

// program writes the request as an integer program, with a variable for each seat of a node and each way of a demand.
func (q request) program() string {
	var variables []string
	terms, bounds := make(map[string]string), make(map[string]string)
	add := func(row string, factor int, bound string) {
		terms[row] += fmt.Sprintf("\n %+d %s", factor, variables[len(variables)-1])
		bounds[row] = bound
	}
	may := func(n, router int) bool { return q.nodes[n] < 0 || q.nodes[n] == router }
	for n := range q.nodes {
		for r, router := range q.routers {
			if !may(n, r) {
				continue
			}
			variables = append(variables, fmt.Sprintf("x%d_%d", n, r))
			add(fmt.Sprint("node", n), 1, "= 1")
			add(fmt.Sprint("seats", r), 1, fmt.Sprint("<= ", router.maxNodes))
			for i, d := range q.demands {
				if slices.Contains(d.ends[:], n) {
					add(fmt.Sprintf("at%d_%d_%d", i, n, r), -1, "= 0")
				}
			}
		}
	}
	cost := "0 " + variables[0]
	for i, d := range q.demands {
		for pair := range len(q.routers) * len(q.routers) {
			from, to := pair/len(q.routers), pair%len(q.routers)
			if !may(d.ends[0], from) || !may(d.ends[1], to) {
				continue
			}
			for _, way := range q.ways(d, from, to) {
				variables = append(variables, fmt.Sprint("y", len(variables)))
				cost += fmt.Sprintf("\n + %d %s", d.rate*len(way), variables[len(variables)-1])
				add(fmt.Sprintf("at%d_%d_%d", i, d.ends[0], from), 1, "= 0")
				add(fmt.Sprintf("at%d_%d_%d", i, d.ends[1], to), 1, "= 0")
				for _, link := range way {
					add(fmt.Sprint("link", link), d.rate, fmt.Sprint("<= ", q.links[link].rate))
				}
				if from == to {
					add(fmt.Sprint("inside", from), d.rate, fmt.Sprint("<= ", q.routers[from].internal))
				}
			}
		}
	}
	text := "Minimize\n cost: " + cost + "\nSubject To\n"
	for _, row := range slices.Sorted(maps.Keys(terms)) {
		text += fmt.Sprintf(" %s: %s %s\n", row, terms[row], bounds[row])
	}
	return text + "Binaries\n " + strings.Join(variables, "\n ") + "\nEnd\n"
}

// solve asks CBC for the least cost.
func (q request) solve(t testing.TB, dir string) (cost int, fits bool) {
	program, solution := filepath.Join(dir, "request.lp"), filepath.Join(dir, "solution")
	_ = os.Remove(solution)
	if err := os.WriteFile(program, []byte(q.program()), 0o600); err != nil {
		t.Fatal(err)
	}
	run := func(preprocess string) ([]byte, error) {
		return exec.Command("cbc", program, "cuts", "off", "heuristics", "off", "preprocess", preprocess, "solve", "solution", solution).CombinedOutput()
	}
	// CBC 2.10's preprocessing can cut off the best answer. Without it, a few programs crash it.
	out, err := run("off")
	if err != nil {
		out, err = run("on")
	}
	answer, _ := os.ReadFile(solution)
	var least float64
	if _, other := fmt.Sscanf(string(answer), "Optimal - objective value %f", &least); other == nil {
		return int(math.Round(least)), true
	}
	if !bytes.HasPrefix(answer, []byte("Infeasible")) && !bytes.HasPrefix(answer, []byte("Integer infeasible")) {
		t.Fatalf("cbc: %v\n%s", err, out)
	}
	return 0, false
}

// A score compares the embedder with the exact solver.
type score struct {
	possible, fitted   float64
	impossible, proved float64
	excess             float64 // the sum of the parts by which costs are above the least
}

func compareWithCBC(t testing.TB, cases uint64, size int) (s score) {
	dir := t.TempDir()
	for seed := range cases {
		q := drawRequest(seed, size)
		least, fits := q.solve(t, dir)
		n, err := Compile("f", []byte(q.file()), Options{})
		unsure := strings.Contains(fmt.Sprint(err), notFound)
		switch {
		case err == nil:
			cost := q.check(t, n)
			if !fits || cost < least {
				t.Fatalf("cost %d beats the exact solver\n%s", cost, q.file())
			}
			s.possible, s.fitted, s.excess = s.possible+1, s.fitted+1, s.excess+float64(cost-least)/float64(max(least, 1))
		case fits && unsure:
			t.Logf("seed %d: %v", seed, err)
			s.possible++
		case fits:
			t.Fatalf("it fits, and yet: %v\n%s", err, q.file())
		case unsure:
			s.impossible++
		default:
			s.impossible, s.proved = s.impossible+1, s.proved+1
		}
	}
	t.Logf("%+v", s)
	if s.possible < float64(cases)/3 || s.proved == 0 || s.fitted < 0.99*s.possible || s.excess > 0.05*s.fitted {
		t.Fail()
	}
	return s
}

func TestEmbedderAgainstCBC(t *testing.T) { compareWithCBC(t, 200, 4) }

func BenchmarkEmbedderAgainstCBC(b *testing.B) {
	for _, size := range []int{4, 6} {
		b.Run(fmt.Sprint(size), func(b *testing.B) {
			s := compareWithCBC(b, 1000, size)
			b.ReportMetric(100*s.fitted/s.possible, "%-fitted")
			b.ReportMetric(100*s.excess/s.fitted, "%-over-least-cost")
			b.ReportMetric(100*s.proved/s.impossible, "%-of-impossible-proved")
		})
	}
}
