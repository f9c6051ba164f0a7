package machine

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// systemDirs change only when packages do, so the guest caches them for good.
// It asks the host about every other file each time that it is opened.
var systemDirs = []string{
	"/bin", "/sbin", "/lib", "/lib64",
	"/usr/bin", "/usr/sbin", "/usr/lib", "/usr/lib64", "/usr/libexec", "/usr/share",
}

// runGuest is the life of a guest, from the initrd on.
func runGuest() error {
	data, err := os.ReadFile(initrdOrders)
	if err != nil {
		return err
	}
	var o orders
	if err := json.Unmarshal(data, &o); err != nil {
		return err
	}
	for _, module := range o.Modules {
		if err := loadModule(module); err != nil {
			return err
		}
	}
	// The copy in memory starts much faster than the host's file would.
	executable, err := detachedMount(guestInit)
	if err != nil {
		return err
	}
	if err := enterHostFiles(); err != nil {
		return err
	}
	if err := makeDevices(); err != nil {
		return err
	}
	program, err := furnish(executable, o.Name)
	if err != nil {
		return err
	}
	if err := tune(o.Modprobe); err != nil {
		return err
	}
	if err := keepTimestamps(); err != nil {
		return err
	}
	if err := startCPUs(); err != nil {
		return err
	}
	stream, err := openPort()
	if err != nil {
		return err
	}
	return runProgram(program, o.Args, stream)
}

func loadModule(file string) error {
	f, err := os.Open(file)
	if err != nil {
		return err
	}
	defer f.Close()
	options := ""
	if file == "/dummy.ko" {
		options = "numdummies=0"
	}
	// ENODEV is from a driver for instructions that this CPU lacks.
	if err := unix.FinitModule(int(f.Fd()), options, 0); err != nil && !errors.Is(err, unix.ENODEV) {
		return fmt.Errorf("load %s: %w", file, err)
	}
	return nil
}

// enterHostFiles makes the host's root directory the guest's.
func enterHostFiles() error {
	const (
		root, cached = "/fresh", "/cached"
		options      = "trans=virtio,version=9p2000.L,msize=512000,noxattr,cache="
	)
	if err := mount("9p", freshShare, root, unix.MS_RDONLY, options+"readahead"); err != nil {
		return err
	}
	if err := mount("9p", cachedShare, cached, unix.MS_RDONLY, options+"loose"); err != nil {
		return err
	}
	for _, dir := range systemDirs {
		if info, err := os.Lstat(root + dir); err != nil || !info.IsDir() {
			continue
		}
		if err := mount("", cached+dir, root+dir, unix.MS_BIND, ""); err != nil {
			return err
		}
	}
	// After a bare chroot the kernel would refuse user namespaces and pivot_root.
	return errors.Join(os.Chdir(root), mount("", ".", "/", unix.MS_MOVE, ""), unix.Chroot("."))
}

// makeDevices does the little that udev would.
func makeDevices() error {
	return errors.Join(
		mount("devtmpfs", "devtmpfs", "/dev", 0, ""),
		os.Symlink("/proc/self/fd", "/dev/fd"),
		os.Symlink("fd/0", "/dev/stdin"),
		os.Symlink("fd/1", "/dev/stdout"),
		os.Symlink("fd/2", "/dev/stderr"),
		// Opening it is what loads the tun module.
		os.Mkdir("/dev/net", 0o755),
		unix.Mknod("/dev/net/tun", unix.S_IFCHR|0o666, int(unix.Mkdev(10, 200))),
	)
}

// tune sets what is one per kernel, and so on a host is the administrator's.
func tune(modprobe []string) error {
	script := []byte("#!/bin/sh\nexec")
	for _, word := range modprobe {
		script = fmt.Appendf(script, " '%s'", strings.ReplaceAll(word, "'", `'\''`))
	}
	err := os.WriteFile(private+"/modprobe", append(script, ` "$@"`+"\n"...), 0o755)
	for name, value := range map[string]string{
		"kernel/modprobe": private + "/modprobe",
		"kernel/hostname": "vns",
		// All namespaces share the neighbour tables, the limit on connections and the CPUs' input queues.
		"net/ipv4/neigh/default/gc_thresh2": "65536",
		"net/ipv4/neigh/default/gc_thresh3": "131072",
		"net/ipv6/neigh/default/gc_thresh2": "65536",
		"net/ipv6/neigh/default/gc_thresh3": "131072",
		"net/netfilter/nf_conntrack_max":    "1048576",
		"net/core/netdev_max_backlog":       "16384",
	} {
		err = errors.Join(err, os.WriteFile("/proc/sys/"+name, []byte(value), 0))
	}
	return err
}

// keepTimestamps turns packets' timestamps on for good. Else the kernel would patch its
// network code whenever the first socket wants them, or the last closes; see startCPUs.
func keepTimestamps() error {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_DGRAM|unix.SOCK_CLOEXEC, 0)
	if err != nil {
		return err
	}
	return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TIMESTAMP, 1)
}

// startCPUs starts all CPUs but the first. They wait until now because a booting
// kernel patches its scheduler's code, and QEMU may go on running the
// half-patched code on another CPU, which ends in an int3 panic.
func startCPUs() error {
	switches, err := filepath.Glob("/sys/devices/system/cpu/cpu[1-9]*/online")
	for _, online := range switches {
		err = errors.Join(err, os.WriteFile(online, []byte("1"), 0))
	}
	return err
}

// openPort opens the guest's end of the stream. The port appears, and is then
// connected, in the background; until then reading it would give EOF.
func openPort() (int, error) {
	for range 3000 {
		if ports, _ := filepath.Glob("/dev/vport*"); len(ports) > 0 {
			if fd, err := unix.Open(ports[0], unix.O_RDWR|unix.O_CLOEXEC, 0); err == nil {
				poll := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLOUT}}
				if _, err := unix.Poll(poll, 0); err == nil && poll[0].Revents == unix.POLLOUT {
					return fd, nil
				}
				unix.Close(fd)
			}
		}
		time.Sleep(10 * time.Millisecond)
	}
	return 0, errors.New("QEMU's serial port was never connected")
}
