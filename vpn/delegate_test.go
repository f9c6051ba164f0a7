package vpn

import (
	"fmt"
	"testing"
)

func TestMemoryInAnySpelling(t *testing.T) {
	for want, spellings := range map[Size][]string{
		64 << 20: {"64MiB", "64 mib", "64M", "64Mi", "65536KiB"}, 64e6: {"64MB", "64mb", "0.064GB"}, 3 << 29: {"1.5GiB", "1.5g"},
		0: {"64", "64B", "64Mbit", "MiB", "-64MiB", "1,5GiB", "15MiB", "1025GiB", "99999999999999999999GiB"},
	} {
		for _, text := range spellings {
			if got, err := ParseMemory(text); got != want || (err == nil) != (want != 0) {
				t.Errorf("%s is %d, %v; want %d", text, got, err, want)
			}
		}
	}
}

func FuzzLimits(f *testing.F) {
	f.Add("12.5%")
	f.Add("1.5 GiB")
	f.Fuzz(func(t *testing.T, text string) {
		if cpu, err := ParseCPU(text); err == nil {
			again, _ := ParseCPU(cpu.String())
			equal(t, again, cpu)
		}
		if size, err := ParseMemory(text); err == nil && (size < LeastMemory || size >= mostMemory+1<<30) {
			t.Errorf("%q is %d", text, size)
		}
	})
}

func TestDelegatesAreReadAsWrittenAndKeepTheirAddresses(t *testing.T) {
	const file = "version: 1\nrouters: {a: {}}\nvpns: {x: {routing: Custom, nodes: {a: {}}, delegates: {%s}}}"
	const routing = `r: {routes: yes, command: [sh, -c, " 007 ", "", 1.0, no], bundle: ./r, cpu: 12.5 %, max_routes: 9}`
	first := mustCompile(t, fmt.Sprintf(file, routing+", m: {command: m}, n: {command: n, realtime: on}"), nil)
	v := mustCompile(t, fmt.Sprintf(file, routing+", n: {command: n, realtime: on}, o: {command: o, memory: 1G}"), first).VPNs[0]
	equal(t, v.Delegates, []Delegate{
		{Name: "n", Slot: 2, Command: []string{"n"}, Limits: Limits{0, 64 << 20, 128, true}},
		{Name: "o", Slot: 1, Command: []string{"o"}, Limits: Limits{0, 1 << 30, 128, false}},
		{Name: "r", Routes: true, Bundle: "hash of ./r", Command: []string{"sh", "-c", " 007 ", "", "1.0", "no"}, Limits: Limits{1250, 64 << 20, 128, false}},
	})
	equal(t, fmt.Sprint(v.MaxRoutes, v.Nodes[0].Annex, Bundles(fmt.Appendf(nil, file, routing))), "9 198.18.128.8/29 [./r]")
	equal(t, mustCompile(t, fmt.Sprintf(file, "alone: {command: x}"), nil).VPNs[0].Delegates[0].Routes, true)
}
