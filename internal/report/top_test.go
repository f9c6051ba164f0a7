package report

import (
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/api"
)

var styles = regexp.MustCompile("\x1b\\[\\d*m")

func sampleTop(vpns int) *Top {
	t := &Top{Status: &api.StatusResponse{Revision: 1}, Load: &api.LoadResponse{Links: []*api.LinkLoad{{Link: "東京–" + strings.Repeat("大阪", 30), From: "東京", Rate: 9, Bandwidth: 8}}}}
	for i := range vpns {
		name := fmt.Sprint([]string{"v", "銀行", "e\u0301"}[i%3], i)
		t.Load.Vpns = append(t.Load.Vpns, &api.VPNLoad{Vpn: name, Rate: float64(i), Guaranteed: 50, Drops: float64(vpns - i)})
		t.Status.Vpns = append(t.Status.Vpns, &api.VPNStatus{Name: name, State: api.Down, Notes: []string{"a\x1b[2J\nb"}})
	}
	return t
}

func TestTopFitsAnyTerminalAfterAnyKeys(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		top := sampleTop(rapid.IntRange(0, 40).Draw(t, "VPNs"))
		for _, k := range rapid.SliceOfN(rapid.SampledFrom([]Key{Up, Down, PageUp, PageDown, Home, End, Open, Back, "s"}), 1, 12).Draw(t, "keys") {
			top.Press(k)
			top.Load.VirtualLinks = slices.Repeat([]*api.VirtualLinkLoad{{Between: []string{"a", "b"}, Classes: []*api.ClassLoad{{Name: "x/y"}}}}, 9)
			width, height := rapid.IntRange(1, 130).Draw(t, "width"), rapid.IntRange(1, 40).Draw(t, "height")
			screen := top.Screen(width, height, true)
			for _, l := range screen {
				if l = styles.ReplaceAllString(l, ""); columns(l) > width || plain(l) != l || len(screen) != height {
					t.Fatalf("%q is among %d lines", l, len(screen))
				}
			}
			if top.VPN == "" && len(top.Load.Vpns) > 0 && height > 4 && !strings.Contains(strings.Join(screen, ""), "\x1b[7m") {
				t.Fatalf("the cursor is off the screen:\n%s", strings.Join(screen, "\n"))
			}
		}
	})
}

func TestTopOpensWhatIsChosen(t *testing.T) {
	for want, keys := range map[string][]Key{"v9": nil, "銀行7": {Down, Down}, "v0": {"s", "s"}, "銀行1": {End, Up}, "v6": {Down, Down, Open, Back, Down}} {
		top := sampleTop(10)
		for _, k := range append(keys, Open) {
			top.Press(k)
		}
		if top.VPN != want {
			t.Errorf("%v opens %s, not %s", keys, top.VPN, want)
		}
	}
}

func TestTopLinesUpWideNames(t *testing.T) {
	var out strings.Builder
	if err := sampleTop(3).Print(&out); err != nil {
		t.Fatal(err)
	}
	lines := strings.Split(strings.TrimSpace(out.String()), "\n")
	for _, l := range lines[len(lines)-3:] {
		if columns(l) != columns(lines[len(lines)-4]) {
			t.Fatal(&out)
		}
	}
}
