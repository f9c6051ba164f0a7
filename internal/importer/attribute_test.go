package importer

import (
	"testing"

	"github.com/vns-router/vns/vpn"
)

func TestRates(t *testing.T) {
	for text, want := range map[string]vpn.Rate{
		"10Mbit": 10e6, "2.5 Gbps": 2.5e9, "10GE": 10e9, "100G": 100e9, "1e3kbit/s": 1e6, "9600bps": 9600,
		"OC-48c": 2_488_320_000, "STM-4": 622_080_000, "T1": 1_544_000, "E3": 34_368_000,
		"100": 0, "10MB": 0, "10 MB/s": 0, "1,5Mbit": 0, "1-10 Gbps": 0, "< 2Mbps": 0, "-5M": 0, "0G": 0, "fibre": 0,
	} {
		if got := parseRate(text); got != want {
			t.Errorf("%q is %d, want %d", text, got, want)
		}
	}
}
