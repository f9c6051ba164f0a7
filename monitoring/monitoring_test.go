//go:build kernel

package monitoring

import (
	"encoding/json"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func read(t *testing.T, patterns ...string) (text string) {
	for _, pattern := range patterns {
		files, _ := filepath.Glob(pattern)
		for _, file := range files {
			data, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			text += string(data)
		}
	}
	return text
}

func promtool(t *testing.T, args ...string) {
	t.Helper()
	t.Parallel()
	if out, err := exec.Command("promtool", args...).CombinedOutput(); err != nil {
		t.Errorf("promtool %v: %v\n%s", args, err, out)
	}
}

func write(t *testing.T, files map[string]string) (dir string) {
	dir = t.TempDir()
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func matches(pattern, text string) (all []string) {
	for _, m := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		all = append(all, m[1])
	}
	return all
}

func TestConfiguration(t *testing.T) {
	dir := write(t, map[string]string{"prometheus.yml": read(t, "prometheus.yml"), "alerts.yml": read(t, "alerts.yml"), "vns.token": "", "ca.pem": ""})
	promtool(t, "check", "config", dir+"/prometheus.yml")
}

func TestRulesAreSound(t *testing.T) { promtool(t, "check", "rules", "--lint-fatal", "alerts.yml") }

func TestEachAlertFiresWhenItShould(t *testing.T) {
	tested := matches(`- alertname: (\w+)`, read(t, "alerts_test.yml"))
	if diff := cmp.Diff(matches(`- alert: (\w+)`, read(t, "alerts.yml")), tested); diff != "" {
		t.Errorf("alerts and their tests differ:\n%s", diff)
	}
	promtool(t, "test", "rules", "alerts_test.yml")
}

func TestEveryPanelsQueryParses(t *testing.T) {
	var dashboard struct {
		Panels []struct {
			Type, Title string
			Targets     []struct{ Expr string }
		}
	}
	if err := json.Unmarshal([]byte(read(t, "dashboard.json")), &dashboard); err != nil || len(dashboard.Panels) == 0 {
		t.Fatal("no panels:", err)
	}
	rules := "groups:\n- name: panels\n  rules:\n"
	for _, p := range dashboard.Panels {
		if p.Type != "row" && len(p.Targets) == 0 {
			t.Errorf("panel %q has no query", p.Title)
		}
		for _, target := range p.Targets {
			rules += "  - record: panel\n    expr: |\n      " + strings.ReplaceAll(target.Expr, "$__rate_interval", "2m") + "\n"
		}
	}
	promtool(t, "check", "rules", "--lint=none", write(t, map[string]string{"panels.yml": rules})+"/panels.yml")
}

// No one network has every metric, so this goes by where they are declared.
func TestEveryMetricExistsAndIsInTheManual(t *testing.T) {
	source, declared := read(t, "../router/*.go", "../internal/controller/*.go", "../internal/metrics/*.go"), make(map[string]bool)
	for _, name := range matches(`(?:New\(|NewDurations\(|Name: )"(vns_\w+)"`, source) {
		declared[name] = true
	}
	for _, prefix := range matches(`newMeter\("(\w+)"`, source) {
		for _, suffix := range matches(`New\(prefix\+"(\w+)"`, source) {
			declared[prefix+suffix] = true
		}
	}
	for _, name := range matches(`\b(vns_\w+)`, read(t, "alerts.yml", "dashboard.json", "../docs/monitoring.md")) {
		if !declared[name] {
			t.Errorf("there is no metric %s", name)
		}
	}
	listed := matches("`(vns_\\w+)`", strings.Join(matches(`(?m)^\| ([^|]*)`, read(t, "../docs/monitoring.md")), ""))
	if diff := cmp.Diff(slices.Sorted(maps.Keys(declared)), slices.Sorted(slices.Values(listed))); diff != "" {
		t.Errorf("the manual's tables (+) differ from the code (-):\n%s", diff)
	}
}
