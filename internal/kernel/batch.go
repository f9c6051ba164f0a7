package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"syscall"

	"golang.org/x/sys/unix"
)

// The kernel takes no more in one write than a socket's buffer holds, and the
// errors of one write must fit in it too.
const requestsPerWrite = 128

// A Batch sends many routing requests in few system calls, and hears only of
// those that fail. It is not safe for concurrent use.
type Batch struct {
	fd     int
	data   []byte
	starts []int
	names  []fmt.Stringer
}

// OpenBatch connects to the kernel.
func OpenBatch() (*Batch, error) { return OpenBatchAt(0) }

// OpenBatchAt connects from a netlink address, which notices of its changes carry.
func OpenBatchAt(port uint32) (*Batch, error) {
	fd, err := unix.Socket(unix.AF_NETLINK, unix.SOCK_RAW|unix.SOCK_CLOEXEC, unix.NETLINK_ROUTE)
	if err != nil {
		return nil, err
	}
	err = errors.Join(
		unix.Bind(fd, &unix.SockaddrNetlink{Pid: port}),
		unix.Connect(fd, new(unix.SockaddrNetlink)),                              // so that only the kernel can write to it
		unix.SetsockoptInt(fd, unix.SOL_NETLINK, unix.NETLINK_GET_STRICT_CHK, 1), // so that dumps can be filtered
	)
	if err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return &Batch{fd: fd}, nil
}

// Close drops whatever has not been sent.
func (b *Batch) Close() {
	_ = unix.Close(b.fd)
}

// Add queues a request. Its name is for an error.
func (b *Batch) Add(name fmt.Stringer, kind, flags uint16, body []byte) {
	order := binary.NativeEndian
	b.starts, b.names = append(b.starts, len(b.data)), append(b.names, name)
	b.data = order.AppendUint32(b.data, uint32(unix.SizeofNlMsghdr+len(body)))
	b.data = order.AppendUint16(order.AppendUint16(b.data, kind), flags|unix.NLM_F_REQUEST)
	b.data = append(order.AppendUint64(b.data, 0), body...)
	order.PutUint32(b.data[len(b.data)-len(body)-8:], uint32(len(b.names)-1)) // the sequence number
}

// Attribute appends one to a request's body.
func Attribute(body []byte, kind uint16, value ...byte) []byte {
	body = binary.NativeEndian.AppendUint16(body, uint16(unix.SizeofRtAttr+len(value)))
	body = append(binary.NativeEndian.AppendUint16(body, kind), value...)
	return append(body, make([]byte, -len(value)&3)...)
}

// Uint32 appends an attribute that is a number.
func Uint32(body []byte, kind uint16, value uint32) []byte {
	return binary.NativeEndian.AppendUint32(binary.NativeEndian.AppendUint16(binary.NativeEndian.AppendUint16(body, 8), kind), value)
}

// Flush carries out the requests in order. Deleting what isn't there is no error.
func (b *Batch) Flush() error {
	var errs []error
	starts := append(b.starts, len(b.data)) //nolint:gocritic // The batch is done with it.
	for i := 0; i < len(b.names); i += requestsPerWrite {
		_, err := unix.Write(b.fd, b.data[starts[i]:starts[min(i+requestsPerWrite, len(b.names))]])
		errs = append(append(errs, err), b.failures()...)
	}
	*b = Batch{fd: b.fd}
	return errors.Join(errs...)
}

// failures needs no wait, since the kernel answers within the write.
func (b *Batch) failures() (errs []error) {
	var answer [512]byte // the start of each will do
	for {
		n, _, err := unix.Recvfrom(b.fd, answer[:], unix.MSG_DONTWAIT)
		if errors.Is(err, unix.EAGAIN) {
			return errs
		} else if err != nil {
			return append(errs, err)
		}
		if order := binary.NativeEndian; n >= unix.SizeofNlMsghdr+unix.SizeofNlMsgerr && order.Uint16(answer[4:]) == unix.NLMSG_ERROR {
			errno := syscall.Errno(-int32(order.Uint32(answer[unix.SizeofNlMsghdr:])))
			if request := int(order.Uint32(answer[8:])); errno != unix.ESRCH && errno != unix.ENOENT && request < len(b.names) {
				errs = append(errs, fmt.Errorf("%v: %w", b.names[request], errno))
			}
		}
	}
}
