package report

import (
	"encoding/csv"
	"strings"
	"testing"

	"github.com/vns-router/vns/internal/api"
)

func sampleReport(description string) *api.VPNReport {
	return &api.VPNReport{Vpn: "-a", Description: description, Since: "S", Until: "U", MeasuredSeconds: 90000, Availability: 0.9999999, VirtualLinks: []*api.VirtualLinkReport{
		{VirtualLink: 1, Between: []string{"-x", "y"}, Guaranteed: 1e9, MeasuredSeconds: 61, Bytes: 1e21, Availability: 1, GuaranteeKept: 0.57, RttMs: -1, Loss: 1e-7},
	}}
}

func TestReportRoundsAgainstTheProvider(t *testing.T) {
	var out strings.Builder
	if err := VPN(&out, sampleReport("a\x1b[2J\nb")); err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{"VPN -a (a [2J b), from S until U. Available for 99.999% of the 1d1h measured.", "0 100% 57% - 0.01%"} {
		if !strings.Contains(strings.Join(strings.Fields(out.String()), " "), want) {
			t.Errorf("no %q in\n%s", want, &out)
		}
	}
}

func TestCSVHasPlainNumbersAndNoFormulas(t *testing.T) {
	for text, want := range map[string]string{
		"a, \"b\" = c": "a, \"b\" = c", "": "", "=1": "'=1", "+1": "'+1", "-1": "'-1", "@a": "'@a", "\ta": "'\ta", " \u00a0\u200b=1": "' \u00a0\u200b=1",
		"＝1": "'＝1", "　＠a": "'　＠a", "﹣1": "'﹣1", "a;=1": "a;'=1", "a\n +1": "a\n' +1", "\r=1": "''=1", "\x00=1": "'\x00=1",
	} {
		var out strings.Builder
		if err := CSV(&out, sampleReport(text)); err != nil {
			t.Fatal(err)
		}
		rows, err := csv.NewReader(strings.NewReader(out.String())).ReadAll()
		if err != nil || len(rows) != 2 || !strings.HasSuffix(out.String(), "\r\n") {
			t.Fatalf("%v in %q", err, &out)
		}
		if got := strings.Join(rows[1], "|"); got != "'-a|"+want+"|S|U|90000|0|0.9999999|1|'-x|y|1000000000|61|0|1000000000000000000000|0|0|0|1|0.57||0.0000001" {
			t.Errorf("%q gives %q", text, got)
		}
	}
}
