package bgp

import (
	"net/netip"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"
	"pgregory.net/rapid"

	"github.com/vns-router/vns/internal/api"
)

func TestNewsMakesOneTableOfAnother(t *testing.T) {
	prefixes := rapid.SampledFrom([]netip.Prefix{prefix("0.0.0.0/0"), prefix("::/0"), prefix("10.0.0.0/8"), prefix("10.0.0.0/9"), prefix("a00::/8")})
	tables := rapid.MapOf(prefixes, rapid.Map(rapid.SliceOfN(rapid.Uint32Max(2), 0, 2), func(s []uint32) path { return s }))
	rapid.Check(t, func(t *rapid.T) {
		old, want := table(tables.Draw(t, "old")), table(tables.Draw(t, "new"))
		if got, err := old.with(want.since(old)); err != nil || !got.equal(want) {
			t.Fatalf("got %v, %v", got, err)
		}
		if slices.Equal(old.digest(), want.digest()) != old.equal(want) {
			t.Fatal("the digests mislead")
		}
	})
}

func FuzzNews(f *testing.F) {
	for _, b := range [][]byte{{10, 0, 0, 0, 8}, {10, 0, 0, 1, 8}, {10, 0, 0, 0, 33}, {8}, make([]byte, 17), make([]byte, 19)} {
		data, _ := proto.Marshal(&api.PrefixNews{Announced: []*api.PrefixNews_Group{{Prefixes: [][]byte{b}}}})
		f.Add(data)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		news := new(api.PrefixNews)
		if proto.Unmarshal(data, news) != nil {
			return
		}
		got, _ := table(nil).with(news)
		for p := range got {
			if !p.IsValid() || p != p.Masked() {
				t.Errorf("took %v", p)
			}
		}
	})
}
