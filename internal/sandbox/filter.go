package sandbox

import (
	"cmp"
	"errors"
	"os"
	"runtime"
	"slices"
	"unsafe"

	"golang.org/x/net/bpf"
	"golang.org/x/sys/unix"
)

// confine holds for the calling thread, and all that it starts or becomes.
func confine() error {
	if architectures[runtime.GOARCH] == 0 {
		return errors.New("delegates need an amd64 or arm64 router")
	}
	code, err := bpf.Assemble(filter())
	if err != nil {
		return err
	}
	program := unix.SockFprog{Len: uint16(len(code)), Filter: (*unix.SockFilter)(unsafe.Pointer(&code[0]))}
	if err := cmp.Or(
		unix.Setrlimit(unix.RLIMIT_CORE, new(unix.Rlimit)), unix.Setrlimit(unix.RLIMIT_RTPRIO, new(unix.Rlimit)),
		unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0),
	); err != nil {
		return err
	}
	if _, _, errno := unix.RawSyscall(unix.SYS_SECCOMP, unix.SECCOMP_SET_MODE_FILTER, 0, uintptr(unsafe.Pointer(&program))); errno != 0 {
		return os.NewSyscallError("seccomp", errno)
	}
	return nil
}

var architectures = map[string]uint32{"amd64": unix.AUDIT_ARCH_X86_64, "arm64": unix.AUDIT_ARCH_AARCH64}

// Offsets in struct seccomp_data. Those of arguments are of their low halves,
// which is all that the kernel reads of an int.
const (
	call, architecture   = 0, 4
	first, second, third = 16, 24, 32
)

// filter lets setns pass, for enter. A sandbox can name no namespace but its own.
func filter() block {
	allow, refuse := verdict(unix.SECCOMP_RET_ALLOW), fails(unix.EPERM)
	return slices.Concat(
		when(architecture, bpf.JumpNotEqual, architectures[runtime.GOARCH], verdict(unix.SECCOMP_RET_KILL_PROCESS)),

		// From here on, numbers are the same everywhere, and each call is refused
		// until it is named. Libraries then fall back on an older one.
		among(call, allow, unix.SYS_PIDFD_OPEN, unix.SYS_CLOSE_RANGE, unix.SYS_OPENAT2, unix.SYS_FACCESSAT2, unix.SYS_EPOLL_PWAIT2, unix.SYS_FUTEX_WAITV, unix.SYS_FCHMODAT2),
		when(call, bpf.JumpGreaterThan, unix.SYS_PIDFD_SEND_SIGNAL, fails(unix.ENOSYS)),

		among(call, refuse,
			unix.SYS_UNSHARE, unix.SYS_MOUNT, unix.SYS_UMOUNT2, unix.SYS_PIVOT_ROOT, unix.SYS_CHROOT, unix.SYS_OPEN_BY_HANDLE_AT, unix.SYS_NAME_TO_HANDLE_AT,
			unix.SYS_PTRACE, unix.SYS_PROCESS_VM_READV, unix.SYS_PROCESS_VM_WRITEV, unix.SYS_KCMP, unix.SYS_USERFAULTFD,
			unix.SYS_BPF, unix.SYS_PERF_EVENT_OPEN, unix.SYS_FANOTIFY_INIT, unix.SYS_SYSLOG, unix.SYS_KEYCTL, unix.SYS_ADD_KEY, unix.SYS_REQUEST_KEY,
			unix.SYS_INIT_MODULE, unix.SYS_FINIT_MODULE, unix.SYS_DELETE_MODULE, unix.SYS_KEXEC_LOAD, unix.SYS_KEXEC_FILE_LOAD, unix.SYS_REBOOT,
			unix.SYS_SWAPON, unix.SYS_SWAPOFF, unix.SYS_ACCT, unix.SYS_QUOTACTL, unix.SYS_MBIND, unix.SYS_MIGRATE_PAGES, unix.SYS_MOVE_PAGES,
			unix.SYS_SYNC, unix.SYS_SYNCFS, unix.SYS_IO_SETUP, // these spend what the whole machine shares
			unix.SYS_SCHED_SETATTR, unix.SYS_SCHED_SETSCHEDULER), // a short slice is the provider's to give
		is(call, unix.SYS_CLONE, when(first, bpf.JumpBitsSet, namespaces, refuse)),

		is(call, unix.SYS_SOCKETPAIR, when(first, bpf.JumpNotEqual, unix.AF_UNIX, fails(unix.EAFNOSUPPORT))),
		is(call, unix.SYS_SOCKET,
			among(first, allow, unix.AF_UNIX, unix.AF_PACKET), // IS-IS has no IP header
			is(first, unix.AF_NETLINK, is(third, unix.NETLINK_ROUTE, allow), fails(unix.EPROTONOSUPPORT)),
			among(first, slices.Concat(
				block{bpf.LoadAbsolute{Off: second, Size: 4}, bpf.ALUOpConstant{Op: bpf.ALUOpAnd, Val: 0xf}}, // the type, without its flags
				test(bpf.JumpEqual, unix.SOCK_RAW, allow), test(bpf.JumpGreaterThan, unix.SOCK_RAW, fails(unix.ESOCKTNOSUPPORT)),
				among(third, allow, 0, unix.IPPROTO_ICMP, unix.IPPROTO_TCP, unix.IPPROTO_UDP, unix.IPPROTO_ICMPV6),
				fails(unix.EPROTONOSUPPORT),
			), unix.AF_INET, unix.AF_INET6),
			fails(unix.EAFNOSUPPORT)),

		// Socket options and ioctls are the older ways into netfilter, IPsec, bridges and tunnels.
		among(call, slices.Concat(
			is(second, unix.SOL_IP, when(third, bpf.JumpGreaterOrEqual, firstNetfilterOption, refuse), among(third, refuse, unix.IP_IPSEC_POLICY, unix.IP_XFRM_POLICY)),
			is(second, unix.SOL_IPV6, among(third, refuse, firstNetfilterOption, firstNetfilterOption+1, unix.IPV6_IPSEC_POLICY, unix.IPV6_XFRM_POLICY)),
			is(second, unix.SOL_PACKET, among(third, refuse, unix.PACKET_RX_RING, unix.PACKET_TX_RING, unix.PACKET_FANOUT)), // no cgroup counts a ring
		), unix.SYS_SETSOCKOPT, unix.SYS_GETSOCKOPT),
		is(call, unix.SYS_IOCTL,
			among(second, refuse, unix.SIOCGIFBR, unix.SIOCSIFBR),
			when(second, bpf.JumpGreaterOrEqual, unix.SIOCGIFVLAN, test(bpf.JumpLessOrEqual, unix.SIOCDEVPRIVATE+15, refuse))),
		allow,
	)
}

const firstNetfilterOption = 64 // IPT_BASE_CTL and IP6T_BASE_CTL

// A block that reaches no verdict goes on to the next.
type block []bpf.Instruction

func verdict(action uint32) block { return block{bpf.RetConstant{Val: action}} }
func fails(with unix.Errno) block { return verdict(unix.SECCOMP_RET_ERRNO | uint32(with)) }

// test is of what was loaded last.
func test(cond bpf.JumpTest, value uint32, then block) block {
	return append(block{bpf.JumpIf{Cond: cond, Val: value, SkipFalse: uint8(len(then))}}, then...)
}

func when(offset uint32, cond bpf.JumpTest, value uint32, then ...block) block {
	return append(block{bpf.LoadAbsolute{Off: offset, Size: 4}}, test(cond, value, slices.Concat(then...))...)
}

func is(offset, value uint32, then ...block) block {
	return when(offset, bpf.JumpEqual, value, then...)
}

func among(offset uint32, then block, values ...uint32) (b block) {
	for _, value := range values {
		b = append(b, is(offset, value, then)...)
	}
	return b
}
