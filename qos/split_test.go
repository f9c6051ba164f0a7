package qos

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/class"
	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// splitPlan is west's, with a virtual link that needs all of several parallel links.
func splitPlan(t *rapid.T) *vpn.Plan {
	file, room := "version: 1\nrouters: {west: {}, east: {}}\nlinks:\n", vpn.Rate(0)
	for i, rate := range rapid.SliceOfN(rapid.SampledFrom([]vpn.Rate{3e5, 2e6, 7e6, 1e9, 4e9}), 2, 8).Draw(t, "links") {
		file += fmt.Sprintf("- {between: [west, east], name: l%d, bandwidth: %v}\n", i, rate)
		room += rate - vpn.Link{Bandwidth: rate}.Control()
	}
	file += fmt.Sprintf("vpns: {acme: {links: [{between: [west, east], split: true, bandwidth: %v%s}], classes: {%s}}}", room,
		rapid.SampledFrom([]string{"", ", limit: 33Gbit", ", delay: 30ms"}).Draw(t, "keys"),
		rapid.SampledFrom([]string{
			"", "a: {match: {port: 1}, rate: 100%}",
			"a: {rate: 40%, limit: 50%, classes: {b: {match: {port: 2}, rate: 50%}}}, c: {match: {}, limit: 100kbit}",
			"a: {rate: 16kbit, classes: {b: {match: {port: 2}, rate: 8kbit}, c: {match: {port: 3}, rate: 8kbit}}}",
		}).Draw(t, "classes"))
	n, err := vpn.Compile("f", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatalf("%v\n%s", err, file)
	}
	return n.Plans()["west"]
}

func TestThePathsOfASplitLinkKeepEachGuaranteeTogether(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		p := splitPlan(t)
		whole, sums, queued := &p.VPNs[0].Links[0], make(map[string]vpn.Rate), uint32(0)
		for _, s := range layout.Of(p).Segments {
			d := divide(p, s, nil)
			if err := number([]*division{d}, nil); err != nil {
				t.Fatal(err)
			}
			checkCurves(t, d)
			for c := range d.tree.All {
				sums[c.Path] += c.Rate
			}
			for _, c := range d.classes() {
				if !c.leaf && c.limit == 0 {
					t.Fatalf("class %x has a limit of 0, which the kernel takes for none", c.id)
				}
			}
			queued += d.longestQueue()
		}
		const rounding = 8 * 8
		want, _ := class.Grow(&p.VPNs[0], whole, nil)
		for c := range want.All {
			if got := sums[c.Path]; got+rounding < c.Rate || got > c.Rate+rounding {
				t.Fatalf("the paths give class %q %v, want %v", c.Path, got, c.Rate)
			}
		}
		if queued > leafPackets+8*16 {
			t.Fatalf("the paths of one SA queue %d packets, and one path would queue %d", queued, leafPackets)
		}
	})
}
