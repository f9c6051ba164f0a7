package sandbox

import (
	"encoding/binary"
	"runtime"
	"testing"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

func TestFilter(t *testing.T) {
	vm, err := bpf.NewVM(filter())
	if err != nil {
		t.Fatal(err)
	}
	run := func(arch uint32, args ...uint32) uint32 {
		data := make([]byte, 64) // the VM loads in network order, and seccomp in the machine's
		binary.BigEndian.PutUint32(data[architecture:], arch)
		for i, arg := range args {
			binary.BigEndian.PutUint32(data[[]int{call, first, second, third}[i]:], arg)
		}
		verdict, err := vm.Run(data)
		if err != nil {
			t.Fatal(err)
		}
		return uint32(verdict)
	}
	if run(unix.AUDIT_ARCH_I386, unix.SYS_READ) != unix.SECCOMP_RET_KILL_PROCESS {
		t.Error("another architecture's calls pass")
	}
	const x32, flags = 0x40000000, unix.SOCK_CLOEXEC | unix.SOCK_NONBLOCK
	for want, calls := range map[unix.Errno][][]uint32{
		0: {
			{unix.SYS_READ}, {unix.SYS_CLOSE_RANGE}, {unix.SYS_CLONE, unix.CLONE_VM | unix.CLONE_THREAD},
			{unix.SYS_SOCKET, unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_ROUTE}, {unix.SYS_SOCKET, unix.AF_INET, unix.SOCK_RAW | flags, 89},
			{unix.SYS_SOCKET, unix.AF_INET6, unix.SOCK_DGRAM | flags}, {unix.SYS_SOCKET, unix.AF_PACKET},
			{unix.SYS_SETSOCKOPT, 3, unix.SOL_IP, unix.IP_ADD_MEMBERSHIP}, {unix.SYS_IOCTL, 3, unix.SIOCGIFINDEX}, {unix.SYS_IOCTL, 3, 0xc020660b},
		},
		unix.EPERM: {
			{unix.SYS_UNSHARE}, {unix.SYS_MOUNT}, {unix.SYS_BPF}, {unix.SYS_SCHED_SETATTR}, {unix.SYS_CLONE, unix.CLONE_NEWUSER}, {unix.SYS_CLONE, unix.CLONE_NEWNET},
			{unix.SYS_SETSOCKOPT, 3, unix.SOL_IP, 64}, {unix.SYS_GETSOCKOPT, 3, unix.SOL_IPV6, 65}, {unix.SYS_SETSOCKOPT, 3, unix.SOL_PACKET, unix.PACKET_RX_RING},
			{unix.SYS_IOCTL, 3, unix.SIOCBRADDBR},
		},
		unix.ENOSYS:          {{unix.SYS_CLONE3}, {unix.SYS_IO_URING_SETUP}, {unix.SYS_FSOPEN}, {x32 | unix.SYS_UNSHARE}},
		unix.EAFNOSUPPORT:    {{unix.SYS_SOCKET, unix.AF_KEY}, {unix.SYS_SOCKET, unix.AF_VSOCK}, {unix.SYS_SOCKETPAIR, unix.AF_TIPC}},
		unix.ESOCKTNOSUPPORT: {{unix.SYS_SOCKET, unix.AF_INET, unix.SOCK_DCCP | flags}},
		unix.EPROTONOSUPPORT: {
			{unix.SYS_SOCKET, unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_NETFILTER}, {unix.SYS_SOCKET, unix.AF_NETLINK, unix.SOCK_RAW, unix.NETLINK_XFRM},
			{unix.SYS_SOCKET, unix.AF_INET, unix.SOCK_STREAM, unix.IPPROTO_SCTP},
		},
	} {
		for _, args := range calls {
			verdict := unix.SECCOMP_RET_ERRNO | uint32(want)
			if want == 0 {
				verdict = unix.SECCOMP_RET_ALLOW
			}
			if got := run(architectures[runtime.GOARCH], args...); got != verdict {
				t.Errorf("%v gives %#x, want %#x", args, got, verdict)
			}
		}
	}
}
