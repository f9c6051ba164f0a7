// Package hook attaches a tc action to every packet that enters or leaves a
// device.
package hook

import (
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/florianl/go-tc"
	"github.com/florianl/go-tc/core"
	"golang.org/x/sys/unix"
)

// A Point is where on a device an action runs.
type Point uint32

// The two points.
const (
	Ingress = Point(0xffff0000 | tc.HandleMinIngress)
	Egress  = Point(0xffff0000 | tc.HandleMinEgress)
)

// A matchall filter can't be changed, only removed and added again. A stand-in
// behind it does its work meanwhile, so no packet meets a gap.
const (
	regular = 1
	standIn = 2
)

// Set makes action the one that runs at a point of device, unless it already is.
func Set(conn *tc.Tc, device int, at Point, action Action) (changed bool, err error) {
	filter := func(preference uint16) *tc.Object {
		return &tc.Object{
			Msg:       tc.Msg{Ifindex: uint32(device), Parent: uint32(at), Handle: 1, Info: Info(preference, unix.ETH_P_ALL)},
			Attribute: tc.Attribute{Kind: "matchall", Matchall: &tc.Matchall{Actions: &action.steps}},
		}
	}
	list, err := conn.Filter().Get(&tc.Msg{Ifindex: uint32(device), Parent: uint32(at)})
	if err != nil {
		return false, fmt.Errorf("reading filters: %w", err)
	}
	right := make(map[uint32]bool) // for each preference that is taken
	for _, f := range list {
		right[f.Info>>16] = action.isIn(f.Matchall)
	}
	remove := func(preference uint16) {
		if _, taken := right[uint32(preference)]; taken && err == nil {
			whole := filter(preference)
			whole.Handle = 0
			err = conn.Filter().Delete(whole)
		}
	}
	put := func(preference uint16) {
		if right[uint32(preference)] {
			return
		}
		if remove(preference); err == nil {
			err, right[uint32(preference)] = conn.Filter().Add(filter(preference)), true
		}
	}

	if changed = !right[regular]; changed && action.load != nil {
		program, err := action.load()
		if err != nil {
			return changed, fmt.Errorf("loading a BPF program: %w", err)
		}
		defer program.Close()
		action.steps[len(action.steps)-1].Bpf.FD = new(uint32(program.FD()))
	}
	if isRight, taken := right[regular]; !taken {
		err = addClsact(conn, device)
	} else if !isRight {
		put(standIn)
	}
	put(regular)
	if remove(standIn); err != nil {
		return changed, fmt.Errorf("setting a filter: %w", err)
	}
	return changed, nil
}

// Remove takes our action from a point of a device that may have others' too, and
// their qdisc with it if it was the last.
func Remove(conn *tc.Tc, device int, at Point) (changed bool, err error) {
	others := false
	for _, point := range []Point{Ingress, Egress} {
		list, _ := conn.Filter().Get(&tc.Msg{Ifindex: uint32(device), Parent: uint32(point)})
		for _, f := range list {
			isOurs := point == at && f.Info == Info(regular, unix.ETH_P_ALL) && f.Kind == "matchall"
			changed, others = changed || isOurs && runsOurProgram(f.Matchall), others || !isOurs
		}
	}
	switch {
	case !changed:
		return false, nil
	case !others:
		return true, Clear(conn, device)
	}
	return true, conn.Filter().Delete(&tc.Object{
		Msg:       tc.Msg{Ifindex: uint32(device), Parent: uint32(at), Info: Info(regular, unix.ETH_P_ALL)},
		Attribute: tc.Attribute{Kind: "matchall", Matchall: &tc.Matchall{}},
	})
}

// Clear removes the actions at both points of device, if it has any.
func Clear(conn *tc.Tc, device int) error {
	err := conn.Qdisc().Delete(clsact(device))
	if errors.Is(err, unix.ENOENT) || errors.Is(err, unix.EINVAL) {
		return nil
	}
	return err
}

func clsact(device int) *tc.Object {
	return &tc.Object{
		Msg:       tc.Msg{Ifindex: uint32(device), Parent: tc.HandleIngress, Handle: core.BuildHandle(tc.HandleRoot, 0)},
		Attribute: tc.Attribute{Kind: "clsact"},
	}
}

func addClsact(conn *tc.Tc, device int) error {
	err := conn.Qdisc().Add(clsact(device))
	if errors.Is(err, unix.EEXIST) {
		return nil
	}
	return err
}

// Info packs a filter's preference and Ethernet protocol as the kernel wants.
func Info(preference, protocol uint16) uint32 {
	return uint32(preference)<<16 | uint32(binary.NativeEndian.Uint16(binary.BigEndian.AppendUint16(nil, protocol)))
}
