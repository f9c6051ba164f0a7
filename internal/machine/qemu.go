package machine

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"strings"
	"syscall"

	"golang.org/x/sys/unix"

	"github.com/vns-router/vns/appliance"
)

// The host's files are shared twice, since a share is mounted with one caching policy.
const (
	freshShare  = "fresh"
	cachedShare = "cached"
)

var kernelOptions = []string{
	"rdinit=" + guestInit, "LD_LIBRARY_PATH=" + initrdLibraries,
	"console=ttyS0", "quiet", "loglevel=3",
	"panic=-1",                   // with -no-reboot, a panic ends QEMU
	"maxcpus=1", "noreplace-smp", // see startCPUs
	// An emulated CPU is slow enough without these.
	"mitigations=off", "init_on_alloc=0", "cryptomgr.notests", "no5lvl",
	// A busy host makes the guest's clocks look broken.
	"tsc=reliable", "no_timer_check", "lpj=10000000",
}

// guest returns the command that makes a machine of the appliance's kernel.
func guest(ctx context.Context, c Config) (*exec.Cmd, error) {
	if runtime.GOARCH != "amd64" {
		return nil, errors.New("the guest needs an amd64 host; here, run as root on a kernel with VRF, HFSC and ESP")
	}
	qemu, errQEMU := tool("qemu-system-x86_64", "qemu-system-x86")
	modprobe, errModprobe := tool("modprobe", "kmod")
	if err := errors.Join(errQEMU, errModprobe); err != nil {
		return nil, err
	}
	kernel, err := appliance.Kernel(ctx, c.Kernel, c.Progress)
	if err != nil {
		return nil, err
	}
	initrd, err := buildInitrd(ctx, kernel, modprobe, c.Args)
	if err != nil {
		return nil, fmt.Errorf("build the guest's initrd: %w", err)
	}
	// The emulator copies "fast strings" a byte at a time, and translates a library anew for each address that it is loaded at.
	accelerator, cpu, options := "tcg,thread=multi", "max,-erms,-fsrm", " norandmaps"
	how := "on an emulated CPU, as there is no KVM"
	if KVMWorks() {
		accelerator, cpu, options, how = "kvm", "max", "", "with KVM"
	}
	fmt.Fprintln(c.Progress, "Booting the guest", how)
	share := func(tag string) string {
		return "local,path=/,readonly=on,security_model=none,multidevs=remap,mount_tag=" + tag
	}
	cmd := exec.Command(qemu,
		"-accel", accelerator, "-cpu", cpu,
		"-smp", strconv.Itoa(min(runtime.NumCPU(), 8)), "-m", strconv.FormatUint(memory()>>20, 10),
		"-nodefaults", "-no-user-config", "-no-reboot", "-display", "none", "-nic", "none", "-serial", "stdio",
		"-kernel", filepath.Join(kernel, "vmlinuz"), "-append", strings.Join(kernelOptions, " ")+options,
		"-initrd", fmt.Sprintf("/proc/self/fd/%d", streamFD+1),
		"-virtfs", share(freshShare), "-virtfs", share(cachedShare),
		"-chardev", fmt.Sprintf("socket,id=stream,fd=%d", streamFD),
		"-device", "virtio-serial-pci,max_ports=2", "-device", "virtserialport,chardev=stream",
	)
	cmd.ExtraFiles = []*os.File{initrd}
	cmd.SysProcAttr = new(syscall.SysProcAttr)
	return cmd, nil
}

// tool finds a program of the host, also where an ordinary user's PATH does not look.
func tool(name, debianPackage string) (string, error) {
	for _, candidate := range []string{name, "/usr/sbin/" + name, "/sbin/" + name} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path, nil
		}
	}
	return "", fmt.Errorf("the guest needs %s; install the package %s", name, debianPackage)
}

var virtualisationFlag = regexp.MustCompile(`(?m)^flags\b.* (vmx|svm)\b`)

// KVMWorks makes a virtual machine, since /dev/kvm also opens while another hypervisor has the CPU.
func KVMWorks() bool {
	// Some clouds offer a /dev/kvm without the CPU's help (PVM). It runs only
	// kernels built for it, and hangs with ours.
	if cpus, err := os.ReadFile("/proc/cpuinfo"); err != nil || !virtualisationFlag.Match(cpus) {
		return false
	}
	const createVM = 0xae01
	kvm, err := os.OpenFile("/dev/kvm", os.O_RDWR, 0)
	if err != nil {
		return false
	}
	defer kvm.Close()
	vm, err := unix.IoctlRetInt(int(kvm.Fd()), createVM)
	return err == nil && unix.Close(vm) == nil
}

// memory returns the guest's size in bytes. The host pays only for what is touched.
func memory() uint64 {
	const most = 4 << 30
	var host unix.Sysinfo_t
	if unix.Sysinfo(&host) != nil {
		return most
	}
	return min(most, uint64(host.Totalram)*uint64(host.Unit)/2) //nolint:unconvert // 32 bits on some architectures
}
