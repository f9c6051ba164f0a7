package nft

import (
	"encoding/binary"
	"fmt"
	"maps"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/binaryutil"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

// A message's attributes hold 64 KiB.
const elementsPerMessage = 400

// A Set holds keys, each made of fields. With a Value, it is a map.
type Set struct {
	Name    string
	Key     []Field
	Value   []Field
	Ranges  bool // a field can be a Range; that takes two fields or more
	Dynamic bool // packets fill it, so its elements are left alone

	elements map[element]bool
	removed  [][]byte
}

type element struct{ key, end, value string }

// A Range of addresses includes both its ends.
type Range struct{ First, Last netip.Addr }

// Add adds an element: the fields of its key, and then those of any value. Each is a
// device's name, a protocol (uint8), a port (uint16), a mark (uint32), an address,
// a Range, or bytes.
func (s *Set) Add(fields ...any) {
	var e element
	for i, f := range fields {
		if i >= len(s.Key) {
			e.value += encode(f, len(s.Value) > 1)
			continue
		}
		first, last := f, f
		if r, ok := f.(Range); ok {
			first, last = r.First, r.Last
		}
		if e.key += encode(first, len(s.Key) > 1); s.Ranges {
			e.end += encode(last, true)
		}
	}
	if s.elements == nil {
		s.elements = make(map[element]bool)
	}
	s.elements[e] = true
}

// encode pads one of several fields to whole registers.
func encode(field any, pad bool) string {
	var b []byte
	switch f := field.(type) {
	case string:
		b = make([]byte, unix.IFNAMSIZ)
		copy(b, f)
	case uint8:
		b = []byte{f}
	case uint16:
		b = binary.BigEndian.AppendUint16(nil, f)
	case uint32:
		b = Number(f)
	case netip.Addr:
		b = f.AsSlice()
	case []byte:
		b = slices.Clone(f)
	default:
		panic(fmt.Sprintf("no field is a %T", f))
	}
	if pad {
		b = append(b, make([]byte, -len(b)&3)...)
	}
	return string(b)
}

// Removed returns the key of each element that Apply has found, and not wanted.
func (s *Set) Removed() [][]byte { return s.removed }

// lookUp loads fields, which are the key's own unless others are given.
func (s *Set) lookUp(fields []Field, e expr.Any) (steps Steps) {
	if fields == nil {
		fields = s.Key
	}
	register := uint32(unix.NFT_REG32_00)
	for _, f := range fields {
		steps, register = append(steps, Do(f.load(register))...), register+(f.kind.Bytes+3)/4
	}
	return append(steps, Do(e)...)
}

// Has passes a packet whose key is in the set.
func (s *Set) Has(by ...Field) Steps {
	return s.lookUp(by, &expr.Lookup{SourceRegister: 1, SetName: s.Name})
}

// Lacks is the opposite of Has.
func (s *Set) Lacks(by ...Field) Steps {
	return s.lookUp(by, &expr.Lookup{SourceRegister: 1, SetName: s.Name, Invert: true})
}

// Fetch is Has for a map, and leaves the value in register 1.
func (s *Set) Fetch(by ...Field) Steps {
	return s.lookUp(by, &expr.Lookup{SourceRegister: 1, SetName: s.Name, DestRegister: 1, IsDestRegSet: true})
}

// Crowded counts a connection under its key, and passes it if that makes too many.
func (s *Set) Crowded(most uint32) Steps {
	over := &expr.Connlimit{Count: most, Flags: expr.NFT_CONNLIMIT_F_INV}
	return s.lookUp(nil, &expr.Dynset{SrcRegKey: 1, SetName: s.Name, Operation: unix.NFT_DYNSET_OP_ADD, Exprs: []expr.Any{over}})
}

func (s *Set) handle(table *nftables.Table) *nftables.Set {
	set := &nftables.Set{
		Table: table, Name: s.Name, KeyType: typeOf(s.Key), DataType: typeOf(s.Value),
		IsMap: s.Value != nil, Interval: s.Ranges, Concatenation: s.Ranges, Dynamic: s.Dynamic,
	}
	if s.Dynamic {
		set.Size = 1 << 24 // the default has no room for many VPNs
	}
	if set.KeyType == nftables.TypeIFName || set.KeyType == nftables.TypeMark {
		set.KeyByteOrder = binaryutil.NativeEndian // for nft(8) to show
	}
	return set
}

func typeOf(fields []Field) nftables.SetDatatype {
	var kinds []nftables.SetDatatype
	for _, f := range fields {
		kinds = append(kinds, f.kind)
	}
	if len(kinds) == 1 {
		return kinds[0]
	}
	return nftables.MustConcatSetType(kinds...)
}

// queue deletes first, since a key may get another value, and ranges can't overlap.
func (s *Set) queue(conn *nftables.Conn, table *nftables.Table) (differs bool, err error) {
	if s.Dynamic {
		return false, nil
	}
	set, missing := s.handle(table), maps.Clone(s.elements)
	have, err := conn.GetSetElements(set)
	if err != nil {
		return false, err
	}
	var stale, fresh []nftables.SetElement
	for _, h := range have {
		if e := (element{string(h.Key), string(h.KeyEnd), string(h.Val)}); missing[e] {
			delete(missing, e)
		} else {
			stale, s.removed = append(stale, nftables.SetElement{Key: h.Key, KeyEnd: h.KeyEnd}), append(s.removed, h.Key)
		}
	}
	for e := range missing {
		fresh = append(fresh, nftables.SetElement{Key: []byte(e.key), KeyEnd: []byte(e.end), Val: []byte(e.value)})
	}
	for some := range slices.Chunk(stale, elementsPerMessage) {
		if err := conn.SetDeleteElements(set, some); err != nil {
			return true, err
		}
	}
	for some := range slices.Chunk(fresh, elementsPerMessage) {
		if err := conn.SetAddElements(set, some); err != nil {
			return true, err
		}
	}
	return len(stale)+len(fresh) > 0, nil
}
