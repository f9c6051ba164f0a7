package hook

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/florianl/go-tc"
)

// Program runs BPF code, which may refer to a map of its own by name. The action's name is
// a hash of the code and the map's contents, so the kernel can tell whether it has this one already.
func Program(code asm.Instructions, table *ebpf.MapSpec) Action {
	sum := sha256.New()
	for _, i := range code {
		_, _ = fmt.Fprint(sum, uint16(i.OpCode), uint8(i.Dst), uint8(i.Src), i.Offset, i.Constant, i.Reference(), i.Symbol(), ";")
	}
	for _, entry := range table.Contents {
		_, _ = fmt.Fprintf(sum, "%x=%x;", entry.Key, entry.Value)
	}
	name := fmt.Sprintf("vns_%x", sum.Sum(nil)[:12])
	return Action{[]*tc.Action{bpfStep(name)}, func() (*ebpf.Program, error) { return loadProgram("vns_classify", code, table) }}
}

func bpfStep(name string) *tc.Action {
	return &tc.Action{Kind: "bpf", Bpf: &tc.ActBpf{Name: &name, Parms: &tc.ActBpfParms{Action: tc.ActPipe}}}
}

func loadProgram(name string, code asm.Instructions, table *ebpf.MapSpec) (*ebpf.Program, error) {
	if slices.ContainsFunc(code, func(i asm.Instruction) bool { return i.IsLoadFromMap() }) {
		m, err := ebpf.NewMap(table)
		if err != nil {
			return nil, err
		}
		defer m.Close() // the program holds it
		if err := code.AssociateMap(table.Name, m); err != nil {
			return nil, err
		}
	}
	return ebpf.NewProgram(&ebpf.ProgramSpec{Name: name, Type: ebpf.SchedACT, License: "MIT", Instructions: code})
}

func runsOurProgram(m *tc.Matchall) bool {
	return m != nil && m.Actions != nil && slices.ContainsFunc(*m.Actions, func(a *tc.Action) bool {
		return a.Bpf != nil && a.Bpf.Name != nil && strings.HasPrefix(*a.Bpf.Name, "vns_")
	})
}
