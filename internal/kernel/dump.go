package kernel

import (
	"encoding/binary"
	"errors"
	"iter"
	"syscall"

	"golang.org/x/sys/unix"
)

// Dump shows visit the body of each message, without keeping any. visit may call Add.
func (b *Batch) Dump(kind uint16, body []byte, visit func([]byte)) error {
	var request Batch
	request.Add(nil, kind, unix.NLM_F_DUMP, body)
	if _, err := unix.Write(b.fd, request.data); err != nil {
		return err
	}
	order, buffer := binary.NativeEndian, make([]byte, 32<<10) // the kernel sends no more at once
	for {
		n, err := unix.Read(b.fd, buffer)
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil {
			return err
		}
		for data := buffer[:n]; len(data) >= unix.SizeofNlMsghdr; data = data[min(len(data), int(order.Uint32(data)+3)&^3):] {
			body := data[unix.SizeofNlMsghdr:order.Uint32(data)]
			if kind := order.Uint16(data[4:]); kind != unix.NLMSG_DONE && kind != unix.NLMSG_ERROR {
				visit(body)
			} else if errno := syscall.Errno(-int32(order.Uint32(body))); errno != 0 {
				return errno
			} else {
				return nil
			}
		}
	}
}

// Attributes yields the kind and value of each, up to the first that is malformed.
func Attributes(data []byte) iter.Seq2[uint16, []byte] {
	return func(yield func(uint16, []byte) bool) {
		for order := binary.NativeEndian; len(data) >= unix.SizeofRtAttr; {
			size := int(order.Uint16(data))
			if size < unix.SizeofRtAttr || size > len(data) || !yield(order.Uint16(data[2:])&^unix.NLA_F_NESTED, data[unix.SizeofRtAttr:size]) {
				return
			}
			data = data[min(len(data), (size+3)&^3):]
		}
	}
}

// A Path is one of a route's, a struct rtnexthop.
type Path struct {
	Flags, Weight uint8 // the weight less one
	Device        int
	Attributes    []byte
}

// Paths yields those of an RTA_MULTIPATH, up to the first that is malformed.
func Paths(list []byte) iter.Seq[Path] {
	return func(yield func(Path) bool) {
		for order := binary.NativeEndian; len(list) >= unix.SizeofRtNexthop; {
			size := int(order.Uint16(list))
			if size < unix.SizeofRtNexthop || size > len(list) || !yield(Path{list[2], list[3], int(order.Uint32(list[4:])), list[unix.SizeofRtNexthop:size]}) {
				return
			}
			list = list[size:]
		}
	}
}
