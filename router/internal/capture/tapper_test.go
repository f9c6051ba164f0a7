package capture

import (
	"fmt"
	"testing"

	"github.com/vns-router/vns/internal/api"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

func TestAFewVPNsCannotTakeAllCaptures(t *testing.T) {
	const vpns = 12
	file := "version: 1\nrouters: {west: {}}\nvpns:\n"
	for i := range vpns {
		file += fmt.Sprintf("  v%d: {sites: {hq: {at: west, addresses: 10.1.1.1/24}}}\n", i)
	}
	n, err := vpn.Compile("f", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	var tapper Tapper
	tapper.Evict(layout.Of(n.Plans()["west"])) // until Apply, it touches no device
	var got [vpns]int
	for i := range vpns * 4 {
		if _, err := tapper.Open(&api.CaptureRequest{Vpn: fmt.Sprint("v", i/4), Node: "west"}); err == nil {
			got[i/4]++
		}
	}
	if want := [vpns]int{3, 3, 2, 1, 1, 1, 1, 1, 1, 1, 1, 0}; got != want {
		t.Errorf("the VPNs got %v captures, want %v", got, want)
	}
}
