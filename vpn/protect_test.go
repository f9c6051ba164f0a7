package vpn

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestProtectionIsRefusedOnlyWhereNoTwoPathsExist(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		file := drawProvider(t)
		a, b := drawPair(t)
		rate := Rate(rapid.IntRange(7, 14).Draw(t, "rate")) * 1e6
		paths := everyPath(mustCompile(t, file, nil), candidate{routers: []string{fmt.Sprint("r", a)}}, fmt.Sprint("r", b),
			func(l Link) bool { return rate <= l.Bandwidth-l.Control() })
		possible := slices.ContainsFunc(paths, func(p candidate) bool {
			return slices.ContainsFunc(paths, func(q candidate) bool {
				return !slices.ContainsFunc(p.links, func(link string) bool { return slices.Contains(q.links, link) })
			})
		})
		file += fmt.Sprintf("  v: {links: [{between: [r%d, r%d], bandwidth: %v, protect: true}]}\n", a, b, rate)
		n, err := Compile("f", []byte(file), Options{})
		if (err == nil) != possible {
			t.Fatalf("possible: %v; the error is %v\n%s", possible, err, file)
		} else if err == nil {
			equal(t, n.VPNs[0].Links[0].Backup != nil, true)
			checkIdempotent(t, file, n)
		}
	})
}

func TestBackupPaths(t *testing.T) {
	network := func(links, keys string) string {
		file := "version: 1\nrouters: {a: {}, b: {}, c: {}, d: {}}\nlinks:\n"
		for i, l := range strings.Fields(links) {
			file += fmt.Sprintf("- {between: [%c, %c], name: l%d, delay: %cms, bandwidth: 1G}\n", l[0], l[1], i, l[2])
		}
		return file + "vpns: {v: {links: [{between: [a, d], bandwidth: 1M" + keys + "}]}}\n"
	}
	for links, want := range map[string]string{
		"ab1 bc1 cd1 ac5 bd6":     "[a c d] [a b d]", // the quickest path is in the way of any second
		"ab1 bd1 ab1 bd1 ac9 cd9": "[a b d] [a c d]", // round the router, though that is slower
		"ab1 bd1 ab2 bd2":         "[a b d] [a b d]",
	} {
		plain := mustCompile(t, network(links, ""), nil)
		l := mustCompile(t, network(links, ", protect: Yes"), plain).VPNs[0].Links[0]
		equal(t, fmt.Sprint(l.Path, l.Backup.Path), want)
		if slices.Equal(l.Path, plain.VPNs[0].Links[0].Path) {
			equal(t, l.Segments, plain.VPNs[0].Links[0].Segments)
		}
	}
}

func TestBFDSpellings(t *testing.T) {
	for text, want := range map[string]BFD{
		"": defaultBFD, ", bfd: on": defaultBFD, ", bfd: {}": defaultBFD, ", bfd: OFF": {}, ", bfd: false": {},
		", bfd: {interval: 100 ms}": {100 * time.Millisecond, 3}, ", BFD: {Multiplier: 5}": {defaultBFD.Interval, 5},
	} {
		equal(t, mustCompile(t, "version: 1\nrouters: {a: {}, b: {}}\nlinks: [{between: [a, b], bandwidth: 1G"+text+"}]", nil).Links[0].BFD, want)
	}
}
