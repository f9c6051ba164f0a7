package router

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/vns-router/vns/signal"
)

// Never write the sample again: it stands for the files that routers already have.
const samplePlan = "testdata/plan-format-1.json"

const (
	planIsDamaged = " is damaged; remove it, and the router will fetch its plan again"
	planIsNewer   = ", and this release reads up to 1; upgrade vns"
)

func readPlanText(t testing.TB, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func writePlanText(t *testing.T, text string) (path string) {
	t.Helper()
	path = filepath.Join(t.TempDir(), planFile)
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

// jsonLeaves returns each value in a JSON text, by its place.
func jsonLeaves(t *testing.T, text string) map[string]any {
	leaves := make(map[string]any)
	var walk func(place string, v any)
	walk = func(place string, v any) {
		switch v := v.(type) {
		case map[string]any:
			for key, item := range v {
				walk(place+"."+key, item)
			}
		case []any:
			for i, item := range v {
				walk(fmt.Sprint(place, ".", i), item)
			}
		default:
			leaves[place] = v
		}
	}
	var root any
	if err := json.Unmarshal([]byte(text), &root); err != nil {
		t.Fatal(err)
	}
	walk("", root)
	return leaves
}

func TestPlanFormat1OpensWhole(t *testing.T) {
	o, err := readPlan(samplePlan)
	if err != nil {
		t.Fatal(err)
	}
	acme := o.Plan.VPNs[0]
	if got, want := fmt.Sprint(o.Revision, " ", o.Plan.Router, " ", acme.Rekey, " ", acme.Links[0].Limit, " ", o.Plan.Links[1].Delay), "2 east 10m0s 50Mbit 5ms"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}

	// A field that was renamed or dropped would be missing from a copy.
	path := filepath.Join(t.TempDir(), planFile)
	if err := writePlan(path, o); err != nil {
		t.Fatal(err)
	}
	copied := jsonLeaves(t, readPlanText(t, path))
	for place, want := range jsonLeaves(t, readPlanText(t, samplePlan)) {
		if copied[place] != want {
			t.Errorf("%s: got %v, want %v", place, copied[place], want)
		}
	}
}

func TestNoPlanFileIsNoPlan(t *testing.T) {
	if o, err := readPlan(filepath.Join(t.TempDir(), planFile)); err != nil || o != (signal.Order{}) {
		t.Errorf("got %+v, %v", o, err)
	}
}

func TestUnusablePlanFileSaysWhatToDo(t *testing.T) {
	whole := readPlanText(t, samplePlan)
	for name, c := range map[string]struct{ text, want string }{
		"newer":                   {strings.Replace(whole, `"format":1`, `"format":2`, 1), " has format 2" + planIsNewer},
		"newer, of another shape": {`{"plan": [], "format": 3}`, " has format 3" + planIsNewer},
		"empty":                   {"", planIsDamaged},
		"cut short":               {whole[:len(whole)-1], planIsDamaged},
		"zeroed":                  {strings.Repeat("\x00", len(whole)), planIsDamaged},
		"no format":               {strings.Replace(whole, `"format":1,`, "", 1), planIsDamaged},
		"no plan":                 {`{"format": 1, "revision": 2}`, planIsDamaged},
		"bad address":             {strings.Replace(whole, "192.0.2.2", "192.0.2.x", 1), planIsDamaged},
	} {
		path := writePlanText(t, c.text)
		if o, err := readPlan(path); o != (signal.Order{}) || err == nil || err.Error() != path+c.want {
			t.Errorf("%s: got %+v, %v; want the path, and %q", name, o, err, c.want)
		}
	}
}

func FuzzReadPlan(f *testing.F) {
	for _, seed := range []string{readPlanText(f, samplePlan), "", "null", `{"format":2}`, `{"format":1,"plan":{"vpns":[{"sites":[]}]}}`} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		path := writePlanText(t, text)
		o, err := readPlan(path)
		if err != nil {
			if err.Error() != path+planIsDamaged && !strings.HasSuffix(err.Error(), planIsNewer) {
				t.Fatalf("no cure in: %v", err)
			}
			return
		}
		if err := writePlan(path, o); err != nil {
			t.Fatal(err)
		}
		if again, err := readPlan(path); err != nil || again.Revision != o.Revision || signal.Digest(again.Plan) != signal.Digest(o.Plan) {
			t.Fatalf("%+v comes back as %+v, %v", o.Plan, again.Plan, err)
		}
	})
}
