package qos

import (
	"fmt"
	"testing"

	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/layout"
	"github.com/vns-router/vns/vpn"
)

// fullNetwork draws a link, and virtual links whose shares of it add up to at most all.
func fullNetwork(t *rapid.T) *vpn.Network {
	bits := rapid.OneOf(rapid.Int64Range(1_000_000, 30_000_000), rapid.Int64Range(1_000_000, 34_000_000_000)).Draw(t, "bandwidth")
	file := fmt.Sprintf("version: 1\nrouters: {a: {}, b: {}}\nlinks: [{between: [a, b], bandwidth: %dbit}]\nvpns:\n", bits)
	for i, left := 0, 100; left > 0 && (i == 0 || rapid.IntRange(0, 9).Draw(t, "more") > 0); i++ {
		share := rapid.IntRange(1, left).Draw(t, "share")
		limit := rapid.SampledFrom([]string{"", ", limit: 100%"}).Draw(t, "limit")
		file += fmt.Sprintf("  v%d: {links: [{between: [a, b], bandwidth: %d%%%s}]}\n", i, share, limit)
		left -= share
	}
	n, err := vpn.Compile("network.yaml", []byte(file), vpn.Options{})
	if err != nil {
		t.Fatal(err)
	}
	return n
}

// The kernel admits any curves, so every guarantee rests on this.
func TestRealTimeCurvesFitTheLink(t *testing.T) {
	t.Parallel()
	rapid.Check(t, func(t *rapid.T) {
		n := fullNetwork(t)
		p := n.Plans()["a"]
		var sum vpn.Rate
		guarantees, isParent := 0, map[uint32]bool{root: true}
		for _, c := range trees(p, layout.Of(p), new(Shaper).added)[0].classes() {
			if _, taken := isParent[c.id]; taken || !isParent[c.parent] || c.id <= c.parent {
				t.Fatalf("class %x is out of place under %x", c.id, c.parent)
			}
			isParent[c.id] = !c.leaf
			curves := c.object(1).Hfsc
			if curves.Fsc == nil || curves.Fsc.M2 == 0 {
				t.Fatalf("class %x can't borrow", c.id)
			}
			if rt := curves.Rsc; rt != nil {
				if !c.leaf || c.guarantee.rate-8*vpn.Rate(rt.M2) >= 8 {
					t.Fatalf("class %x doesn't get its guarantee: %+v, %+v", c.id, c, rt)
				}
				sum += 8 * vpn.Rate(max(rt.M1, rt.M2))
				guarantees++
			}
		}
		if sum > n.Links[0].Bandwidth || guarantees != 1+len(n.VPNs) {
			t.Fatalf("%d guarantees for %d VPNs and control add up to %v of %v", guarantees, len(n.VPNs), sum, n.Links[0].Bandwidth)
		}
	})
}

func TestLastSlotsQueueDoesNotTakeTheRootsHandle(t *testing.T) {
	leaf := segmentLeaf(&layout.Segment{Slot: 16000})
	if handle := leafQdisc(1, hfscClass{id: leaf}, false).Handle; leaf&^0xffff != root || handle >= root {
		t.Errorf("leaf %x has the queue %x", leaf, handle)
	}
}
